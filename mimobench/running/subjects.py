"""The detector that a task is about. Nothing here imports torch or a detector."""

import io
import linecache
import marshal
import os
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from types import CodeType
from typing import Any

from mimobench.contract.kinds import Role
from mimobench.errors import MimobenchError
from mimobench.plugins.registry import is_ours
from mimobench.plugins.spec import Spec, parse_specs, require_findable


@dataclass(frozen=True)
class Subject:
    """A detector to be loaded in a worker: from `spec`, or from the bytes of an object that the caller made."""

    name: str
    spec: Spec | None = None
    pickled: bytes | None = field(default=None, repr=False)
    cells: dict[str, Any] = field(default_factory=dict, repr=False)  # a notebook's source, for tracebacks
    estimator: "Subject | None" = None  # on slots, what goes ahead of it if it is a detector

    @property
    def built_in(self) -> bool:
        """Whether it runs no code but ours."""
        return all(one.spec is not None and is_ours(one.spec.name, one.spec.role) for one in self.members)

    @property
    def members(self) -> list["Subject"]:
        """Itself alone, and its estimator."""
        return [replace(self, estimator=None), self.estimator] if self.estimator else [self]

    @property
    def is_named(self) -> bool:
        """Whether it can be loaded again from names alone."""
        return all(one.spec for one in self.members)

    @property
    def paths(self) -> list[object]:
        """Whatever in its name may be a file that it reads."""
        specs = [member.spec for member in self.members if member.spec]
        return [value for spec in specs for value in (spec.file, *spec.parameters.values())]

    def found_in(self, folder: Path) -> "Subject":
        """The same detector, taking its source and the files that its parameters name from `folder`, where they are."""
        estimator = self.estimator and self.estimator.found_in(folder)
        if self.spec is None:
            return replace(self, estimator=estimator)

        def moved(text: str) -> str:
            # This class splits at either kind of slash, whichever system wrote the path.
            copy = folder / PureWindowsPath(text).name
            return str(copy) if copy != folder and os.path.exists(copy) else text  # noqa: PTH110, which never raises

        file = self.spec.file
        name = f"{moved(str(file))}:{self.spec.class_name}" if file else self.spec.name
        parameters = {key: moved(value) for key, value in self.spec.parameters.items()}
        return replace(self, spec=replace(self.spec, name=name, parameters=parameters), estimator=estimator)


class Stale(Exception):
    """Raised by a task whose worker has loaded something that has changed since. It is run again in a new one."""


def subjects_of(detectors: Any) -> list[Subject]:
    """From a comma list of names, a Detector, a Detector class, or a list of these."""
    subjects: dict[str, Subject] = {}
    for detector in detectors if isinstance(detectors, list | tuple) else [detectors]:
        if isinstance(detector, str):
            subjects |= {str(spec): Subject(str(spec), spec) for spec in parse_specs(detector)}
        else:
            instance = detector() if isinstance(detector, type) else detector
            if not isinstance(getattr(instance, "_role", None), Role) and not hasattr(instance, "detect"):
                raise MimobenchError(f"{detector!r} is not a detector; give a name or a subclass of mimobench.Detector")
            name = type(instance).__name__
            name += f" #{len(subjects) + 1}" if name in subjects else ""
            subjects[name] = Subject(name, pickled=_pickled(instance), cells=_cells())
    if not subjects:
        raise MimobenchError("no detector was named; give one, as in --detector mmse")
    for subject in subjects.values():
        if subject.spec:
            require_findable(subject.spec)
    return list(subjects.values())


def estimator_subjects(estimators: Any) -> list[Subject]:
    """From a comma list of names, an Estimator, its class, or a list of these."""
    subjects: list[Subject] = []
    for given in estimators if isinstance(estimators, list | tuple) else [estimators]:
        names = [str(spec) for spec in parse_specs(given, Role.ESTIMATOR)] if isinstance(given, str) else []
        subjects += map(estimator_subject, names or [given])
    if not subjects:
        raise MimobenchError("no estimator was named; give one, as in --estimator lmmse, or leave it out")
    return subjects


def estimator_subject(estimator: Any) -> Subject:
    """From a name, an Estimator or its class."""
    if isinstance(estimator, str):
        if len(parse_specs(estimator, Role.ESTIMATOR)) > 1:
            raise MimobenchError(f"'{estimator}' names several estimators, and this takes one; name them one at a time")
        spec = Spec.parse(estimator, Role.ESTIMATOR)
        require_findable(spec)
        return Subject(str(spec), spec)
    instance = estimator() if isinstance(estimator, type) else estimator
    if getattr(instance, "_role", None) != Role.ESTIMATOR:
        raise MimobenchError(
            f"{estimator!r:.60} is not an estimator; give one name or a subclass of mimobench.Estimator"
        )
    return Subject(type(instance).__name__, pickled=_pickled(instance), cells=_cells())


def _pickled(instance: Any) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            # cloudpickle would drop the name of a function's cell, and a traceback could not show its source.
            if isinstance(value, CodeType):
                return marshal.loads, (marshal.dumps(value),)
            return super().reducer_override(value)

    Pickler(buffer := io.BytesIO()).dump(instance)
    return buffer.getvalue()


def _cells() -> dict[str, Any]:
    """Source that is in no file. IPython leaves each cell in this cache, with no time of change."""
    return {name: entry for name, entry in linecache.cache.items() if len(entry) == 4 and entry[1] is None}

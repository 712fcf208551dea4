"""What is sent to a worker, and what comes back. Nothing here imports torch or a detector."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mimobench.data.blocks import Block
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.plugins.registry import package_of, registered
from mimobench.plugins.spec import Spec, parse_specs


@dataclass(frozen=True)
class Subject:
    """A detector to be loaded in a worker: from `spec`, or from the bytes of an object that the caller made."""

    name: str
    spec: Spec | None = None
    pickled: bytes | None = field(default=None, repr=False)

    @cached_property
    def built_in(self) -> bool:
        """Cached, since it parses package metadata and is asked for every unit."""
        points = registered().get(self.spec.name, []) if self.spec else []
        return len(points) == 1 and package_of(points[0]) == "mimobench"

    def found_in(self, folder: Path) -> "Subject":
        """The same detector, taking its source and the files that its parameters name from `folder`, where they are."""
        if self.spec is None:
            return self

        def moved(text: str) -> str:
            copy = folder / Path(text).name
            return str(copy) if len(text) < 1024 and copy.is_file() else text

        file = self.spec.file
        name = f"{moved(str(file))}:{self.spec.class_name}" if file else self.spec.name
        return replace(self, spec=Spec(name, {key: moved(value) for key, value in self.spec.parameters.items()}))


def subjects_of(detectors: Any) -> list[Subject]:
    """From a comma list of names, a Detector, a Detector class, or a list of these."""
    subjects: dict[str, Subject] = {}
    for detector in detectors if isinstance(detectors, list | tuple) else [detectors]:
        if isinstance(detector, str):
            subjects |= {str(spec): Subject(str(spec), spec) for spec in parse_specs(detector)}
        else:
            import cloudpickle

            instance = detector() if isinstance(detector, type) else detector
            if not hasattr(instance, "detect"):
                raise MimobenchError(f"{detector!r} is not a detector; give a name or a subclass of mimobench.Detector")
            name = type(instance).__name__
            name += f" #{len(subjects) + 1}" if name in subjects else ""
            subjects[name] = Subject(name, pickled=cloudpickle.dumps(instance))
    if not subjects:
        raise MimobenchError("no detector was named; give one, as in --detector mmse")
    return list(subjects.values())


class Unit(NamedTuple):
    """The first `channels` channels of a block, at one SNR."""

    snr_db: float
    block: int
    channels: int


class Outcome(NamedTuple):
    counts: np.ndarray
    certifies: bool
    multiplications: float | None


@dataclass(frozen=True)
class Describe:
    """Load a detector and say what it is; with a `recipe`, also what it would do on such data."""

    subject: Subject
    recipe: Recipe | None = None
    device: str | None = None


@dataclass(frozen=True)
class Description:
    record: dict[str, Any]
    identity: str  # a digest of all that decides its answers
    declined: str | None
    files: dict[str, str]  # what a machine without this disk needs, as name: path


@dataclass(frozen=True)
class Check:
    subject: Subject
    recipe: Recipe
    block: Block


@dataclass(frozen=True)
class Score:
    """The data are read from `path`, or given as `block`, or else rebuilt from `recipe` and held to `checksum`."""

    subject: Subject
    identity: str
    recipe: Recipe
    unit: Unit
    checksum: bytes
    device: str
    csi_aware: bool
    path: Path | None = None
    block: Block | None = None


@dataclass(frozen=True)
class Measure:
    subject: Subject
    rx: int
    tx: int
    qam: int
    snr_db: float


Task = Describe | Check | Score | Measure

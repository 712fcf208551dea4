"""Turn a name with ranges or lists into one subject for each value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mimobench.errors import MimobenchError
from mimobench.plugins.sweeps import may_be_swept, swept
from mimobench.running.subjects import Subject
from mimobench.running.tasks import Task


@dataclass(frozen=True)
class FindSweeps:
    """Load a detector's class, and say which of the named parameters are swept."""

    subject: Subject

    def perform(self) -> list[str]:
        from mimobench.plugins.loading import swept_parameters

        assert self.subject.spec is not None
        return swept_parameters(self.subject.spec)


def expand_sweeps(subjects: list[Subject], call: Callable[[Task], Any]) -> list[Subject]:
    """`call` performs a task in a worker. A name that has no range or list needs none."""
    expanded = {one.name: one for subject in subjects for one in _members(subject, call)}
    return list(expanded.values())


def _members(subject: Subject, call: Callable[[Task], Any]) -> list[Subject]:
    if not (subject.spec and may_be_swept(subject.spec)):
        return [subject]
    try:
        keys = call(FindSweeps(subject))
    except MimobenchError:
        # It fails again when it is used, as one row's failure among the others.
        return [subject]
    return [replace(subject, name=str(spec), spec=spec) for spec in swept(subject.spec, keys)]

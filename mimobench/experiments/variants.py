"""Load a detector that an experiment names, to expand its sweeps and to find mistakes before anything runs."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from mimobench.contract.kinds import Role
from mimobench.experiments.memory import Memory, states_of
from mimobench.experiments.section import Section
from mimobench.plugins.spec import Spec, require_findable
from mimobench.plugins.sweeps import swept
from mimobench.running.subjects import Subject
from mimobench.running.tasks import Task


class Variant(msgspec.Struct, frozen=True):
    """A detector with one value for each parameter."""

    swept: dict[str, str]  # the values of those that had a range or a list
    identity: str
    role: Role
    numbers: list[str]  # the names of its numeric parameters
    recipes: list[str]  # of training; none if it has no weights
    tied_to_size: bool
    tied_to_modulation: bool


@dataclass(frozen=True)
class ListVariants:
    subject: Subject
    watched: bool  # whether to note the files that it reads

    def perform(self) -> tuple[list[dict[str, Any]], dict[str, str]]:
        """The variants, and the state of each file that they come from."""
        from mimobench.contract.scenario import Scenario
        from mimobench.plugins.loading import load_method, swept_parameters
        from mimobench.plugins.sources import source_files
        from mimobench.running.inside.loader import Loader
        from mimobench.weights.base import Trainable
        from mimobench.weights.lookup import WeightsForOtherData, weights_for

        assert self.subject.spec is not None
        with Loader(self.subject, self.watched).watching():
            keys = swept_parameters(self.subject.spec)
        variants = []
        states: dict[str, str] = {}
        for spec in swept(self.subject.spec, keys):
            description = Loader(Subject(str(spec), spec), self.watched).describe(None, None, None)
            method = load_method(spec)
            facts = description.facts
            recipes = list(method.recipes) if isinstance(method, Trainable) else []
            if isinstance(method, Trainable) and method.weights:
                # Any scenario shows whether the weights exist and are this detector's.
                with suppress(WeightsForOtherData):
                    weights_for(method, Scenario(rx=1, tx=1, qam=4), method._adaptable)
            numbers = [name for name, value in facts.parameters.items() if isinstance(value, int | float)]
            values = {key: spec.parameters[key] for key in keys}
            ties = [bool(getattr(method, name, False)) for name in ("tied_to_size", "tied_to_modulation")]
            variants.append(Variant(values, facts.identity, facts.role, numbers, recipes, *ties))
            states |= states_of([*source_files(method), *description.files.values()])
            states |= {
                str(Path(description.root).absolute() / name): state for name, state in description.reads.items()
            }
        return msgspec.to_builtins(variants), states


@dataclass(frozen=True)
class Inspector:
    call: Callable[[Task], Any]
    memory: Memory
    watched: bool

    def variants(self, section: Section, typed: Spec) -> list[tuple[Spec, Variant]]:
        """Each with the name that loads it from the working folder."""
        spec = _located(section, typed)
        require_findable(spec)
        key = ["variants", str(spec), str(spec.role)]
        found = self.memory.recall(key)
        if found is None:
            found, states = self.call(ListVariants(Subject(str(typed), spec), self.watched))
            self.memory.keep(key, found, states)
        variants = msgspec.convert(found, list[Variant])
        return [(replace(spec, parameters=spec.parameters | variant.swept), variant) for variant in variants]


def _located(section: Section, spec: Spec) -> Spec:
    """With its file, and the files that its parameters name, taken from the experiment's folder."""
    name = spec.name
    if spec.file:
        name = ":".join(filter(None, [str(section.path(str(spec.file))), spec.class_name]))
    parameters = {}
    for key, text in spec.parameters.items():
        # A plain word such as `relu` is no path, even if a folder has that name.
        is_path = bool({".", "/", "\\"} & set(text)) and os.path.exists(section.path(text))  # noqa: PTH110, which never raises
        parameters[key] = str(section.path(text)) if is_path else text
    return replace(spec, name=name, parameters=parameters)

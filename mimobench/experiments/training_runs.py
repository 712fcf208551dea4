"""The training runs of an experiment."""

import math
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mimobench.contract.kinds import Role
from mimobench.errors import MimobenchError, unknown_name
from mimobench.experiments.datasets import CONDITION_KINDS, PlannedSet, channel_source
from mimobench.experiments.memory import digest_of
from mimobench.experiments.section import Section, Text
from mimobench.experiments.training_tasks import Train, TrialStep
from mimobench.experiments.variants import Inspector, Variant
from mimobench.plugins.reads import is_file_state, state_of
from mimobench.plugins.spec import Spec
from mimobench.running.pool import InProcess, LocalPool
from mimobench.running.subjects import Subject

if TYPE_CHECKING:
    from mimobench.training.conditions import Condition

_SIZE_KINDS: dict[str, type] = {"steps": int, "minutes": float, "channels": int, "vectors": int, "rate": float}
_KINDS = CONDITION_KINDS | _SIZE_KINDS | {"snr": Text, "recipe": str, "binary_places": int, "seed": int, "vary": dict}
TRAINING_KEYS = ("detector", "dataset", *_KINDS)


@dataclass(frozen=True)
class TrainingRun:
    section: Section
    spec: Spec
    variant: Variant
    dataset: PlannedSet | None
    arguments: dict[str, Any]
    # Its name has a digest of all that decides it, so a changed run never meets old weights, and replaces none.
    weights: Path

    @property
    def _source(self) -> Any:
        """A frozen set goes by its name, since it has training SNRs and a training bank of its own."""
        return self.dataset.name if self.dataset is not None and self.dataset.official else self.dataset

    def condition(self) -> "Condition":
        from mimobench.training.conditions import condition_for

        of_slots = self.variant.role == Role.RECEIVER
        with self.section.naming():
            snr = self.arguments.get("snr")
            return condition_for(self._source, self.arguments.get("channel"), snr, of_slots=of_slots, **self._options)

    @property
    def _options(self) -> dict[str, Any]:
        return {key: value for key, value in self.arguments.items() if key in CONDITION_KINDS and key != "channel"}

    def require_possible(self) -> None:
        if self.weights.exists():
            return
        from mimobench.training.ranges import read_ranges, require_free_weights, varied_draws

        draws = self.condition().training
        with self.section.naming("vary"):
            if ranges := read_ranges(self.arguments.get("vary", {})):
                require_free_weights(ranges, self.variant.tied_to_size, self.variant.tied_to_modulation)
                varied_draws(draws, ranges, self._source, self.arguments.get("channel"), self._options)

    def contents_read(self, inspector: Inspector) -> list[str]:
        """The digest of each file that a plug-in reads or imports as it trains, wherever that lies."""
        subject = Subject(str(self.spec), self.spec)
        if subject.built_in:
            return []
        key = ["trial step", str(self.spec), self.weights.name]
        states = inspector.memory.recall(key)
        if states is None:
            trial = TrialStep(subject, self.condition().training, self.arguments.get("recipe", "default"))
            with self.section.naming():
                states = inspector.call(trial) if inspector.watched else _in_a_worker_if_it_works(trial)
            inspector.memory.keep(key, states, states)
        return sorted(filter(is_file_state, states.values()))

    def finish(self, threads: int, device: str, debug: bool) -> None:
        """Train, or go on from the checkpoint, unless the weights are there."""
        if self.weights.exists():
            return
        arguments = self.arguments | {"dataset": self._source, "jobs": threads, "device": device}
        with self.section.naming(), nullcontext(InProcess()) if debug else LocalPool(1, math.inf) as pool:
            pool.call(Train(Subject(str(self.spec), self.spec), self.weights, arguments))


def _in_a_worker_if_it_works(trial: TrialStep) -> dict[str, str]:
    """Under --debug. A failure is left to the training itself, which shows its traceback."""
    with suppress(MimobenchError), LocalPool(1) as pool:
        return pool.call(trial)
    return {}


def read_training(section: Section, sets: list[PlannedSet], inspector: Inspector, folder: Path) -> list[TrainingRun]:
    """One for each member of the detector's sweep. `sets` are those that its `dataset` names."""
    section.require("detector", '"my.py:MyNetwork"')
    arguments = {key: section.one(key, kind) for key, kind in _KINDS.items() if key in section}
    for key in _SIZE_KINDS:
        if not 0 < arguments.get(key, 1) < math.inf:
            raise section.error(key, f"{arguments[key]} is impossible; give a positive number")
    if len(sets) > 1:
        raise section.error("dataset", f"it names {len(sets)} sets, and a run trains for one; name one with no lists")
    dataset = sets[0] if sets else None
    if dataset is not None and dataset.auto and not dataset.official and "snr" not in arguments:
        raise section.error("", f'{dataset.name} has no fixed points to train at; add snr = "LOW:HIGH"')
    deciding: list[object] = [dict(arguments), dataset is not None and _condition_of(dataset, "snr" in arguments)]
    if "channel" in arguments:
        typed = arguments["channel"]
        arguments["channel"] = channel_source(section, typed)
        if section.path(typed).suffix:
            deciding.append(state_of(section.path(typed)))
    with section.naming("detector"):
        variants = inspector.variants(section, Spec.parse(section.one("detector", str)))
    runs = []
    for spec, variant in variants:
        if not variant.recipes:
            raise section.error("detector", f"{spec.name} has no weights to train; name it in a figure as it is")
        if (recipe := arguments.get("recipe", "default")) not in variant.recipes:
            raise section.error("recipe", str(unknown_name("recipe", recipe, variant.recipes)))
        identity = [variant.identity, deciding]
        run = TrainingRun(section, spec, variant, dataset, arguments, _weights_file(folder, section, identity))
        if contents := run.contents_read(inspector):
            run = replace(run, weights=_weights_file(folder, section, [*identity, contents]))
        runs.append(run)
    # Its members differ in their parameters alone.
    next((run for run in runs if not run.weights.exists()), runs[0]).require_possible()
    return runs


def _weights_file(folder: Path, section: Section, deciding: object) -> Path:
    return folder / f"{section.name}-{digest_of(deciding)[:10]}.safetensors"


def _condition_of(dataset: PlannedSet, has_own_snr: bool) -> object:
    """What training takes from a set. More test channels, or more points between the ends, change nothing."""
    if dataset.official:
        return dataset.name
    recipe = dataset.recipe
    condition = {key: value for key, value in recipe.as_dict().items() if key not in ("channels", "vectors", "seed")}
    return condition | {"snr_db": None if has_own_snr else (recipe.snr_db[0], recipe.snr_db[-1])}

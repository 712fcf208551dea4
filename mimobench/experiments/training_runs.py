"""The training runs of an experiment."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mimobench.contract.kinds import Role
from mimobench.errors import unknown_name
from mimobench.experiments.datasets import CONDITION_KINDS, PlannedSet, channel_source
from mimobench.experiments.memory import digest_of
from mimobench.experiments.section import Section, Text
from mimobench.experiments.variants import Inspector, Variant
from mimobench.plugins.reads import state_of
from mimobench.plugins.spec import Spec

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

    def require_possible(self) -> None:
        if self.weights.exists():
            return
        from mimobench.training.conditions import condition_for
        from mimobench.training.ranges import read_ranges, require_free_weights, varied_draws

        options = {key: value for key, value in self.arguments.items() if key in CONDITION_KINDS}
        channel = options.pop("channel", None)
        of_slots = self.variant.role == Role.RECEIVER
        with self.section.naming():
            condition = condition_for(self._source, channel, self.arguments.get("snr"), of_slots=of_slots, **options)
        with self.section.naming("vary"):
            if ranges := read_ranges(self.arguments.get("vary", {})):
                require_free_weights(ranges, self.variant.tied_to_size, self.variant.tied_to_modulation)
                varied_draws(condition.training, ranges, self._source, channel, options)

    def finish(self, threads: int, device: str) -> None:
        """Train, or go on from the checkpoint, unless the weights are there."""
        if self.weights.exists():
            return
        from mimobench.contract.faults import blaming
        from mimobench.training.train import train

        with self.section.naming(), blaming(str(self.spec)):
            train(str(self.spec), self.weights, dataset=self._source, jobs=threads, device=device, **self.arguments)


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
        weights = folder / f"{section.name}-{digest_of([variant.identity, deciding])[:10]}.safetensors"
        runs.append(TrainingRun(section, spec, variant, dataset, arguments, weights))
    # Its members differ in their parameters alone.
    next((run for run in runs if not run.weights.exists()), runs[0]).require_possible()
    return runs


def _condition_of(dataset: PlannedSet, has_own_snr: bool) -> object:
    """What training takes from a set. More test channels, or more points between the ends, change nothing."""
    if dataset.official:
        return dataset.name
    recipe = dataset.recipe
    condition = {key: value for key, value in recipe.as_dict().items() if key not in ("channels", "vectors", "seed")}
    return condition | {"snr_db": None if has_own_snr else (recipe.snr_db[0], recipe.snr_db[-1])}

"""What a curve is judged by."""

from dataclasses import dataclass
from typing import Any

from mimobench.coding.ldpc import require_code_rate
from mimobench.data.catalogue import frozen_set_with
from mimobench.data.dataset import DEFAULT_TARGET_SER
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.scoring.measures import MEASURES, measure_named
from mimobench.scoring.measures.base import Measure
from mimobench.scoring.measures.bler import DEFAULT_CODE_RATE


@dataclass(frozen=True)
class Goal:
    measure: Measure
    target: float
    code_rate: float | None  # for the measures that ask for LLRs
    on_slots: bool = False  # whose MCS decides the code

    def as_dict(self) -> dict[str, Any]:
        return {"measure": self.measure.name, "target": self.target, "code_rate": self.code_rate}

    def flags(self, digest: str) -> dict[str, Any]:
        """The options that ask for this goal on the dataset with `digest`: none for the set's own."""
        flags: dict[str, Any] = {}
        if self.measure.name != _own_measure(digest, self.on_slots):
            flags["measure"] = self.measure.name
        if self.target != _own_target(digest, self.measure, self.code_rate, self.on_slots):
            flags["target"] = self.target
        if self.code_rate not in (None, DEFAULT_CODE_RATE) and not self.on_slots:
            flags["code-rate"] = self.code_rate
        return flags


def goal_for(
    digest: str,
    measure: str | None = None,
    target: float | None = None,
    code_rate: float | None = None,
    *,
    recipe: Recipe | None = None,
) -> Goal:
    """A frozen set has its own measure and target. Other sets are judged by their SER, or by BLER if they are slots."""
    on_slots = bool(recipe and recipe.slot)
    chosen = measure_named(measure or _own_measure(digest, on_slots))
    if target is not None and not 0 < target < 1:
        raise MimobenchError(f"--target {target:g} is impossible; give a value between 0 and 1")
    if recipe and on_slots:
        code_rate = _rate_of_slots(recipe, code_rate)
    elif code_rate is not None:
        require_code_rate(code_rate)
        if not chosen.soft:
            soft = " or ".join(name for name, other in MEASURES.items() if other.soft)
            raise MimobenchError(f"--code-rate has no bearing on {chosen.title}; add --measure {soft}")
    target = target or _own_target(digest, chosen, code_rate, on_slots)
    return Goal(chosen, target, (code_rate or DEFAULT_CODE_RATE) if chosen.soft else None, on_slots)


def _own_measure(digest: str, on_slots: bool) -> str:
    if frozen := frozen_set_with(digest):
        return frozen.measure
    return "bler" if on_slots else "ser"


def _own_target(digest: str, measure: Measure, code_rate: float | None, on_slots: bool) -> float:
    frozen = frozen_set_with(digest)
    targets = {"ser": frozen.target_ser, frozen.measure: frozen.target} if frozen else {"ser": DEFAULT_TARGET_SER}
    if measure.name in targets and (on_slots or code_rate in (None, DEFAULT_CODE_RATE)):
        return targets[measure.name]
    return measure.target_for(code_rate)


def _rate_of_slots(recipe: Recipe, given: float | None) -> float:
    rate = recipe.transmitter.code_rate
    if given not in (None, rate):
        raise MimobenchError("a slot's code rate is that of its MCS; leave out --code-rate, and generate with --mcs")
    return rate

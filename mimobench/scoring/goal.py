"""What a curve is judged by."""

from dataclasses import dataclass
from typing import Any

from mimobench.coding.ldpc import require_code_rate
from mimobench.data.catalogue import frozen_set_with
from mimobench.data.dataset import DEFAULT_TARGET_SER
from mimobench.errors import MimobenchError
from mimobench.scoring.measures import MEASURES, measure_named
from mimobench.scoring.measures.base import Measure
from mimobench.scoring.measures.bler import DEFAULT_CODE_RATE


@dataclass(frozen=True)
class Goal:
    measure: Measure
    target: float
    code_rate: float | None  # for the measures that ask for LLRs

    def as_dict(self) -> dict[str, Any]:
        return {"measure": self.measure.name, "target": self.target, "code_rate": self.code_rate}

    def flags(self, digest: str) -> dict[str, Any]:
        """The options that ask for this goal on the dataset with `digest`: none for the set's own."""
        flags: dict[str, Any] = {}
        if self.measure is not goal_for(digest).measure:
            flags["measure"] = self.measure.name
        if self.target != goal_for(digest, self.measure.name, code_rate=self.code_rate).target:
            flags["target"] = self.target
        if self.code_rate not in (None, DEFAULT_CODE_RATE):
            flags["code-rate"] = self.code_rate
        return flags


def goal_for(
    digest: str, measure: str | None = None, target: float | None = None, code_rate: float | None = None
) -> Goal:
    """A frozen set has its own measure and target. Any other dataset is judged by its SER."""
    frozen = frozen_set_with(digest)
    targets = {"ser": frozen.target_ser, frozen.measure: frozen.target} if frozen else {"ser": DEFAULT_TARGET_SER}
    chosen = measure_named(measure or (frozen.measure if frozen else "ser"))
    if target is not None and not 0 < target < 1:
        raise MimobenchError(f"--target {target:g} is impossible; give a value between 0 and 1")
    if code_rate is not None:
        require_code_rate(code_rate)
        if not chosen.soft:
            soft = " or ".join(name for name, other in MEASURES.items() if other.soft)
            raise MimobenchError(f"--code-rate has no bearing on {chosen.title}; add --measure {soft}")
    if target is None and code_rate in (None, DEFAULT_CODE_RATE):
        target = targets.get(chosen.name)
    target = target or chosen.target_for(code_rate)
    return Goal(chosen, target, (code_rate or DEFAULT_CODE_RATE) if chosen.soft else None)

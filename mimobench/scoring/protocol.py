"""What changes a result besides its detector, its dataset and its goal."""

import math
from dataclasses import dataclass
from typing import Any, Self

from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.scoring.goal import Goal

# Rule 1, of release 0.2, clips LLRs before their scale is sought, and gives the decoder no scale.
FIRST_RULE = 1
RULE = 2


@dataclass(frozen=True, kw_only=True)
class Protocol:
    csi_aware: bool = False  # whether the detector's noise variance includes what the CSI error adds
    llr_scale: float | None = None  # for the decoder, if the user chose it; else it is fitted
    rule: int = RULE  # by which LLRs are scored

    def __post_init__(self) -> None:
        if self.llr_scale is not None and not 0 < self.llr_scale < math.inf:
            raise MimobenchError(f"--llr-scale {self.llr_scale:g} is impossible; give a positive number")

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        return cls(
            csi_aware=bool(record.get("csi_aware")),
            llr_scale=record.get("llr_scale"),
            rule=record.get("rule", FIRST_RULE),
        )

    def as_record(self, goal: Goal) -> dict[str, Any]:
        """What is unset or has no bearing stays out, so that an older release can read the result."""
        record: dict[str, Any] = {"csi_aware": self.csi_aware}
        if goal.measure.soft and self.rule != FIRST_RULE:
            record["rule"] = self.rule
        if self.llr_scale is not None:
            record["llr_scale"] = self.llr_scale
        return record

    def require_possible(self, name: str, recipe: Recipe, goal: Goal) -> None:
        if self.csi_aware and recipe.csi_snr_db is None:
            raise MimobenchError(f"{name} has no CSI error to tell of; leave out --csi-aware")
        if self.llr_scale is not None and not goal.measure.decodes:
            raise MimobenchError(f"--llr-scale has no bearing on {goal.measure.title}; add --measure bler")

    def fits_scale(self, goal: Goal) -> bool:
        """Whether the decoder gets the LLRs at a scale that is fitted on training draws."""
        return goal.measure.decodes and self.llr_scale is None and self.rule != FIRST_RULE

    @property
    def flags(self) -> dict[str, Any]:
        """The options that ask for it. A switch has the value True."""
        flags = {"csi-aware": self.csi_aware, "llr-scale": self.llr_scale}
        return {name: value for name, value in flags.items() if value}

    @property
    def notes(self) -> list[str]:
        """What must stand beside the detector's name."""
        notes = ["told the CSI error"] if self.csi_aware else []
        if self.llr_scale is not None:
            notes.append(f"LLRs scaled by {self.llr_scale:g}")
        return notes

    @property
    def may_be_ranked(self) -> bool:
        """A scale that the user chose may have been chosen on the test set."""
        return not self.csi_aware and self.llr_scale is None

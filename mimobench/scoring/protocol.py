"""What changes a result besides its detector, its dataset and its goal.

The command's --help reads this module, so it imports no NumPy.
"""

import math
from dataclasses import dataclass, fields
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

from mimobench.contract.kinds import Role
from mimobench.errors import MimobenchError, unknown_name
from mimobench.options import option

if TYPE_CHECKING:
    from mimobench.data.recipe import Recipe
    from mimobench.plugins.facts import DetectorFacts
    from mimobench.scoring.goal import Goal

MOST_PASSES = 32
TRUE_CHANNEL = "true"
TRUE_CHANNEL_NOTE = "true channel"


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """Each field is an option of `evaluate`, a key of the result's record and a part of the journal's key."""

    csi_aware: bool = option(False, "Add the noise that CSI error causes to the variance that detectors get.", bool)
    llr_scale: float | None = option(None, "For bler: give the decoder the LLRs times C, and fit no scale.", float, "C")
    passes: int = option(1, "For bler: detect and decode N times, with the decoder's LLRs as priors.", int, "N")
    estimator: str | None = option(
        None,
        "On slots, ahead of each detector: ls, lmmse, irc, true or my.py:MyEstimator, or a comma list.  "
        "[default: lmmse, or irc with interferers]",
        str,
        "NAME",
    )

    def __post_init__(self) -> None:
        if self.llr_scale is not None and not 0 < self.llr_scale < math.inf:
            raise MimobenchError(f"--llr-scale {self.llr_scale:g} is impossible; give a positive number")
        if not (isinstance(self.passes, Integral) and 1 <= self.passes <= MOST_PASSES):
            raise MimobenchError(f"--passes {self.passes!r} is impossible; give a whole number from 1 to {MOST_PASSES}")
        object.__setattr__(self, "passes", int(self.passes))  # JSON takes none of NumPy's integers

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> Self:
        options = {entry.name for entry in fields(cls)}
        if unknown := arguments.keys() - options:
            raise unknown_name("argument", min(unknown), options, "`mimobench evaluate --help` lists them.")
        return cls(**{name: value for name, value in arguments.items() if value is not None})

    @property
    def flags(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = ((entry, getattr(self, entry.name)) for entry in fields(self))
        return {entry.name: value for entry, value in values if value != entry.default}

    @property
    def may_be_ranked(self) -> bool:
        """An option tells the detector more than the others know, or may have been chosen on the test set.

        On slots, a receiver is free to choose its estimator and its passes.
        """
        if self.estimator:
            return self.estimator != TRUE_CHANNEL and self.flags.keys() <= {"estimator", "passes"}
        return not self.flags

    @property
    def notes(self) -> list[str]:
        """What must stand beside the detector's name."""
        words = {"csi_aware": "told the CSI error", "llr_scale": "LLRs scaled by {:g}", "passes": "{} passes"}
        words["estimator"] = TRUE_CHANNEL_NOTE if self.estimator == TRUE_CHANNEL else "behind {}"
        return [words.get(name, f"{name}={{}}").format(value) for name, value in self.flags.items()]

    def require_possible(self, name: str, recipe: "Recipe", goal: "Goal") -> None:
        if self.estimator and not recipe.slot:
            raise MimobenchError(
                f"{name} gives detectors the channel, and has no pilots for --estimator; leave it out, or name a set "
                "of slots"
            )
        if self.csi_aware and not recipe.added_noise:
            raise MimobenchError(f"{name} has no CSI error to tell of; leave out --csi-aware")
        if self.llr_scale is not None and not goal.measure.decodes:
            raise MimobenchError(f"--llr-scale has no bearing on {goal.measure.title}; add --measure bler")
        if self.passes > 1 and not goal.measure.decodes:
            raise MimobenchError(f"--passes needs a decoder, and {goal.measure.title} has none; add --measure bler")

    def declined_by(self, detector: "DetectorFacts") -> str | None:
        """The reason why the detector cannot follow this protocol, if there is one."""
        if self.passes == 1:
            return None
        if detector.role == Role.RECEIVER:
            return "it is a whole receiver, which calls the decoder as often as it likes; leave out --passes"
        if detector.soft and "prior" in detector.accepts:
            return None
        lack = "gives no LLRs" if "prior" in detector.accepts else "accepts no prior"
        return f"it {lack}, so it cannot make {self.passes} passes with the decoder; leave out --passes"

    def noise_var_told(self, noise_var: float, recipe: "Recipe") -> float:
        """What a detector gets in place of the true `noise_var`."""
        return noise_var + recipe.added_noise if self.csi_aware else noise_var


def default_estimator(recipe: "Recipe") -> str:
    return "irc" if recipe.other_users else "lmmse"

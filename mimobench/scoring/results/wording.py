"""Results in words, the same in the terminal and in every table."""

import math
import re
from collections.abc import Collection

from mimobench.channels.noises import NOISES
from mimobench.contract.scenario import scenario_of
from mimobench.data.catalogue import frozen_set_with
from mimobench.data.recipe import Recipe
from mimobench.scoring.goal import Goal
from mimobench.scoring.measures.base import Estimate, Measure
from mimobench.scoring.results.crossing import Difference
from mimobench.scoring.results.curve import Curve, Provisional
from mimobench.text import ABSENT, rate
from mimobench.version import __version__

TOO_FEW = "too few vectors"
WHY_PROVISIONAL = {
    Provisional.NOT_REACHED: "it does not reach the target",
    Provisional.ALREADY_REACHED: "it is past the target at its first point",
    Provisional.POINTS_APART: "its points around the target are not neighbours on the set's grid",
    Provisional.TOO_FEW: "too few vectors around the target to meet the stopping rule",
}


def figure(estimate: Estimate | None, measure: Measure) -> str:
    """With no errors, the upper bound."""
    if estimate is None:
        return ABSENT
    if measure.higher_is_better:
        return f"{estimate.value:.4f}"
    return rate(estimate.value) if estimate.value else f"<{rate(estimate.high, 1)}"


def interval(estimate: Estimate | None, measure: Measure) -> str:
    if estimate is None:
        return ABSENT
    if measure.higher_is_better:
        return f"{estimate.low:.4f} to {estimate.high:.4f}"
    return f"{rate(estimate.low)} to {rate(estimate.high)}" if estimate.value else "no errors"


def target(goal: Goal) -> str:
    """Such as "SER 1e-3" or "BLER 0.1 at code rate 0.75"."""
    value = f"{goal.target:g}" if goal.target >= 0.1 else re.sub(r"\.?0*e", "e", rate(goal.target, 5))
    coded = f" at code rate {goal.code_rate:g}" if goal.measure.decodes and not goal.on_slots else ""
    return f"{goal.measure.title} {value}{coded}"


def condition(recipe: Recipe) -> str:
    """All that a reader must know of a set to read a figure from it."""
    if recipe.description:
        return f"{recipe.rx}x{recipe.tx} {recipe.qam}-QAM, {recipe.description}"
    # The scenario has the stages that a receiver knows of.
    others = [str(stage) for stage in recipe.stages if not stage.is_known]
    if not recipe.slot and not any("H_true" in stage.arrays for stage in recipe.stages):
        others.insert(0, "exact CSI")
    size = f"{recipe.rx}x{recipe.tx}"
    scenario = str(scenario_of(recipe)).replace(f"-{size} {size}", f"-{size}")  # a bank's name may end in its size
    return ", ".join([scenario, *others, f"{NOISES[recipe.noise].title} noise"])


def citation(result: Curve) -> str:
    frozen = frozen_set_with(result.digest)
    version = f"version {frozen.version}" if frozen else "not a frozen set"
    return f"mimobench {__version__}: {result.dataset}, {version}, digest {result.digest[:16]}"


def decibels(value: float, points: Collection[float]) -> str:
    """An SNR on a curve with `points`, or the end of the curve beyond which it lies."""
    if math.isfinite(value):
        return f"{value:.2f}"
    return f">{max(points):g}" if value > 0 else f"<{min(points):g}"


def needed(result: Curve) -> tuple[str, str]:
    """The SNR at the target, and its interval."""
    crossing = result.crossing
    if crossing is None or crossing.too_few:
        return TOO_FEW if crossing else ABSENT, ABSENT
    value, low, high = (decibels(end, result.counts) for end in (crossing.snr_db, crossing.low, crossing.high))
    return value, ABSENT if low == high else f"{low} to {high}"


def difference(lead: Difference | None, sign: str = "", ends: bool = False) -> str:
    def text(value: float) -> str:
        return f"{round(value, 2) + 0.0:{sign}.2f}"

    if lead is None:
        return ABSENT
    if math.isfinite(lead.low):
        span = f"{text(lead.low)} to {text(lead.high)}" if math.isfinite(lead.high) else f"at least {text(lead.low)}"
    else:
        span = f"at most {text(lead.high)}" if math.isfinite(lead.high) else "unknown"
    if not math.isfinite(lead.value):
        return span
    return text(lead.value) + (f" ({span})" if ends else "")

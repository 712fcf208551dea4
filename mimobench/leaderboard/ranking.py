"""Rank the results of one dataset."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mimobench.contract.kinds import Kind, Role
from mimobench.scoring.protocol import TRUE_CHANNEL
from mimobench.scoring.results.crossing import Crossing
from mimobench.scoring.results.curve import Provisional
from mimobench.scoring.results.result import Result
from mimobench.scoring.statistics.bootstrap import REPLICATES
from mimobench.scoring.statistics.intervals import CONFIDENCE


@dataclass(frozen=True)
class Rank:
    """`place` is by estimate. `low` and `high` hold for all rows of a board at once, with 95% confidence."""

    place: int
    low: int
    high: int


def base_name(result: Result) -> str:
    """The detector's name without any parameters."""
    return result.detector.partition("[")[0].partition(" #")[0]


def family(result: Result) -> str:
    """Its name without what differs from set to set: tuned values, or the budget of a search or a bound."""
    record = result.metadata
    if record.certifies or record.detector.kind == Kind.REFERENCE:
        return base_name(result)
    return record.detector.family or result.detector


def is_learned(result: Result) -> bool:
    return bool(result.weights or result.training)


def makes_one_pass(result: Result) -> bool:
    """Whether it never asks the decoder. A whole receiver may, unless its card says otherwise."""
    detector = result.metadata.detector
    if detector.role == Role.RECEIVER:
        return bool(detector.card.get("one_pass"))
    return result.passes == 1 and not detector.needs_decoder


def is_study(result: Result) -> bool:
    """The equal-budget ChannelNets, which belong on the claims page alone."""
    return bool(result.weights.get("study"))


def is_trusted(result: Result) -> bool:
    """Whether we can run it again, and nothing speaks against it. No other row has an effect on a board."""
    return result.can_be_run_again and not result.metadata.flagged and not result.objection


def competes(result: Result) -> bool:
    """Reference curves and detectors that were told more than the others are shown unranked."""
    is_detector = result.metadata.detector.kind == Kind.DETECTOR and not is_study(result)
    return bool(result.counts) and is_detector and is_trusted(result) and result.protocol.may_be_ranked


def is_ranked(result: Result) -> bool:
    return competes(result) and not result.provisional


def tightest_bound(results: list[Result]) -> Result | None:
    """The true bound that needs the most SNR, of those that met the stopping rule or are past the target throughout."""
    needed = {
        result: result.crossing.snr_db
        for result in results
        if result.is_bound and is_trusted(result) and result.crossing
        if result.provisional in (None, Provisional.ALREADY_REACHED)
    }
    return max(needed, key=needed.__getitem__, default=None)


def best_with_true_channel(results: list[Result]) -> Result | None:
    """Of the rows on slots that were told the channel. It is no bound: a better detector would need less."""
    told = [result for result in results if result.estimator == TRUE_CHANNEL and is_trusted(result)]
    return min((result for result in told if not result.provisional), key=standing, default=None)


def standing(result: Result) -> tuple[bool, bool, float, float, str]:
    """Sorts the ranked rows first, by the SNR at the target. Those that never cross it go by how near they come."""
    crossing = result.crossing
    goal = result.goal
    snr_db = crossing.snr_db if crossing and not crossing.too_few else math.inf
    nearest = 0.0
    if not math.isfinite(snr_db):
        estimates = filter(None, (point.estimate(goal.measure) for point in result.points))
        nearest = min(float(goal.measure.shortfall(estimate.value, goal.target)) for estimate in estimates)
    return not competes(result), not is_ranked(result), snr_db, nearest, result.label


def rank_crossings(crossings: list[Crossing]) -> list[Rank]:
    """A pair is ordered if its paired difference passes the 95% quantile of the largest deviation over all pairs.

    Two crossings that their shared channels do not place are ordered if their own intervals lie apart.
    """
    count = len(crossings)
    sigmas = np.zeros((count, count))  # by how many standard errors the row needs more SNR than the column
    largest = np.zeros(REPLICATES)
    for first, second in combinations(range(count), 2):
        if not crossings[first].pairs_with(crossings[second]):
            difference = crossings[first].minus(crossings[second])
            if difference.low > 0 or difference.high < 0:
                sigmas[first, second] = math.copysign(math.inf, difference.value)
            continue
        draws = crossings[first].paired(crossings[second])
        deviations = draws[1:] - draws[0]
        spread = max(math.sqrt(np.square(deviations).mean()), 1e-9)
        largest = np.maximum(largest, np.abs(deviations) / spread)
        sigmas[first, second] = draws[0] / spread
    ahead = sigmas - sigmas.T < -np.quantile(largest, CONFIDENCE)
    needed = np.array([crossing.snr_db for crossing in crossings])
    better = needed[:, None] < needed
    # On the shared channels a pair may stand the other way round. It is then not ordered.
    ahead &= better
    return [
        Rank(1 + int(better[:, row].sum()), 1 + int(ahead[:, row].sum()), len(needed) - int(ahead[row].sum()))
        for row in range(len(needed))
    ]


def rank(results: list[Result]) -> dict[Result, Rank]:
    """The ranked results alone, best first. The others have no effect on them."""
    ranked = sorted(filter(is_ranked, results), key=standing)
    return dict(zip(ranked, rank_crossings([result.crossing for result in ranked if result.crossing]), strict=True))


def is_ml_at_target(result: Result) -> bool:
    """Whether the points that give its SNR at the target are certified."""
    bracket = result.crossing.bracket if result.crossing and result.metadata.certifies else {}
    return bool(bracket) and all(point.is_ml for point in result.points if point.snr_db in bracket)

"""The SNR at which a curve reaches its target, and differences between such SNRs on shared channels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mimobench.scoring.goal import Goal
from mimobench.scoring.measures.base import Shape
from mimobench.scoring.statistics.bootstrap import REPLICATES, resampled_sums
from mimobench.scoring.statistics.intervals import CONFIDENCE, small_sample_factor

MAX_GAP_DB = 2.0
# Over a step of this size, a straight line misses a waterfall's crossing by 0.03 dB at most.
STRAIGHT_DB = 1.0
# How much a slope can change in 1 dB, as a share of itself. That of a waterfall in Gaussian noise changes by 0.23.
_USUAL_BENDING = 0.25
_FAILURES_FOR_A_BEND = 20


def first_crossing(snr_db: Sequence[float], shortfalls: Sequence[float]) -> float:
    """Where the shortfall first falls to zero: -inf if it starts there, and +inf if it never does.

    >>> first_crossing([10, 12, 14], [3.0, 1.0, -3.0])
    12.5
    """
    after = next((index for index, shortfall in enumerate(shortfalls) if shortfall <= 0), None)
    if not after:
        return math.inf if after is None else -math.inf
    return float(_on_line(*snr_db[after - 1 : after + 1], *shortfalls[after - 1 : after + 1]))


def _on_line(left: float, right: float, *shortfalls: float | np.ndarray) -> np.ndarray:
    above, below = shortfalls
    return left + (right - left) * above / np.maximum(above - below, 1e-12)


class Difference(NamedTuple):
    """In dB. `value` is not finite unless both curves cross; `low` and `high` then say what is known."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Crossing:
    """`snr_db` is +inf if the curve never reaches the target, and -inf if it starts there. So may `low` and `high` be.

    `too_few` says that the target seems reached only for want of vectors.
    """

    snr_db: float
    low: float
    high: float
    scored: tuple[float, float]  # the curve's first and last SNR
    too_few: bool
    bracket: dict[float, np.ndarray] = field(repr=False)  # the counts of the two points around it
    goal: Goal = field(repr=False)
    shape: Shape = field(repr=False)
    bend: float = 0.0  # what the curve's bending adds to the crossing of the line through the bracket
    _draws: dict[int, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @property
    def found(self) -> bool:
        return math.isfinite(self.snr_db) and not self.too_few

    @property
    def rows(self) -> int:
        return min(map(len, self.bracket.values()))

    @cached_property
    def units(self) -> int:
        """The independent units that both points have trials on."""
        counts = next(iter(self.bracket.values()))[: self.rows]
        return len(np.unique(counts["unit"][self.goal.measure.outcomes(counts, self.shape)[1] > 0]))

    @property
    def on_line(self) -> float:
        """`snr_db` from the bracket alone."""
        return float(self.draws(max(map(len, self.bracket.values())))[0])

    @property
    def replicates(self) -> np.ndarray:
        return self.draws(self.rows)[1:] + self.bend if self.bracket else np.full(REPLICATES, self.snr_db)

    def draws(self, rows: int) -> np.ndarray:
        """The crossing on the first `rows` channels, then its bootstrap replicates, on the line through the bracket."""
        if rows not in self._draws:
            points = [counts[:rows] for counts in self.bracket.values()]
            outcomes = [values for counts in points for values in self.goal.measure.outcomes(counts, self.shape)]
            units = [counts["unit"] for counts in points for _ in range(2)]
            totals = resampled_sums(units, outcomes).reshape(2, 2, -1)
            shortfalls = [_shortfall(failures, trials, self.goal) for failures, trials in totals]
            left, right = self.bracket
            self._draws[rows] = np.clip(_on_line(left, right, *shortfalls), left - MAX_GAP_DB, right + MAX_GAP_DB)
        return self._draws[rows]

    def pairs_with(self, other: "Crossing") -> bool:
        """Whether the channels that both were scored on place both crossings."""
        if not (self.found and other.found):
            return False
        rows = min(self.rows, other.rows)
        return self._stays_in_reach(rows) and other._stays_in_reach(rows)

    def _stays_in_reach(self, rows: int) -> bool:
        """Whether the crossing's interval on the first `rows` channels ends before `draws` would cut it off."""
        left, right = self.bracket
        _, low, high = _with_interval(self.draws(rows))
        return left - MAX_GAP_DB < low and high < right + MAX_GAP_DB

    def paired(self, other: "Crossing") -> np.ndarray:
        """`draws` of the difference, on the channels that both were scored on."""
        rows = min(self.rows, other.rows)
        return self._less(other, rows, rows)

    def _less(self, other: "Crossing", own_rows: int, other_rows: int) -> np.ndarray:
        draws = self.draws(own_rows) - other.draws(other_rows) + (self.bend - other.bend)
        return draws[0] + (draws - draws[0]) * small_sample_factor(min(self.units, other.units))

    def gap_to(self, other: "Crossing") -> Difference:
        """The difference of the two figures as they stand. Each has all its channels, resampled as the other's are."""
        draws = self._less(other, *(max(map(len, each.bracket.values())) for each in (self, other)))
        return _with_interval(draws + (self.snr_db - other.snr_db - draws[0]))

    def minus(self, other: "Crossing") -> Difference:
        """Paired, if the shared channels place both crossings. Otherwise it follows from the two figures' intervals.

        A curve that does not cross tells only that its figure lies beyond its own last or first point.
        """
        if self.pairs_with(other):
            return _with_interval(self.paired(other))
        return Difference(
            math.nan if self.too_few or other.too_few else self.snr_db - other.snr_db,
            min(self.low, self.scored[1]) - max(other.high, other.scored[0]),
            max(self.high, self.scored[0]) - min(other.low, other.scored[1]),
        )


def _with_interval(draws: np.ndarray) -> Difference:
    low, high = np.quantile(draws[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return Difference(float(draws[0]), float(min(low, draws[0])), float(max(high, draws[0])))


def _bend(points: list[float], shortfalls: np.ndarray, failures: np.ndarray, after: int) -> Difference:
    """What a parabola adds to the line's crossing, with the least and the most that the curve may.

    Its bending is the mean of those that the bracket's two neighbours give. With neither, that is not known.
    """
    left, right = points[after - 1 : after + 1]
    step = right - left
    if step <= STRAIGHT_DB + 1e-9:
        return Difference(0.0, 0.0, 0.0)
    slopes = np.diff(shortfalls) / np.diff(points)
    slope = slopes[after - 1]
    share = -shortfalls[after - 1] / (slope * step)

    def shift(bending: float) -> float:
        # The parabola must fall over the whole step.
        tilt = float(np.clip(bending * step / 2, -1, 1))
        return step * (2 * share / (1 - tilt + math.sqrt((1 - tilt) ** 2 + 4 * tilt * share) + 1e-12) - share)

    bendings = [
        2 * (slopes[middle] - slopes[middle - 1]) / (points[middle + 1] - points[middle - 1]) / slope
        for middle in (after - 1, after)
        if 0 < middle < len(points) - 1
        and points[middle + 1] - points[middle - 1] <= 2 * MAX_GAP_DB + 1e-9
        and failures[middle - 1 : middle + 2].min() >= _FAILURES_FOR_A_BEND
    ]
    if not bendings:
        return Difference(0.0, shift(-_USUAL_BENDING), shift(_USUAL_BENDING))
    # A curve bends more on one side of the bracket than on the other.
    shifts = [0.0, *(shift(1.5 * bending) for bending in bendings)]
    return Difference(shift(float(np.mean(bendings))), min(shifts), max(shifts))


def _shortfall(failures: np.ndarray, trials: np.ndarray, goal: Goal) -> np.ndarray:
    """No failure at all counts as half of one, to anchor the line, but never as a miss."""
    measure = goal.measure
    trials = np.maximum(trials, 1)
    if measure.higher_is_better:
        return measure.shortfall(1 - failures / trials, goal.target)
    return measure.shortfall(
        np.where(failures > 0, failures / trials, np.minimum(0.5 / trials, goal.target)), goal.target
    )


def find_crossing(counts: dict[float, np.ndarray], goal: Goal, shape: Shape) -> Crossing | None:
    """None if the points lie too far apart to tell.

    The interval runs between the crossings of the two edges of the points' own intervals. All points share their
    channels and noise, so those edges move together. On a wide step it also spans what the curve's bending may add.
    """
    measure = goal.measure
    points = sorted(counts)
    failures, trials = np.transpose(
        [[values.sum() for values in measure.outcomes(counts[snr], shape)] for snr in points]
    )
    edges = measure.shortfall(
        np.array([(measure.estimate(counts[snr], shape) or (0, 0, 1))[1:] for snr in points]), goal.target
    )
    shortfalls = _shortfall(failures, trials, goal)
    best = edges.min(1)
    worst = edges.max(1)
    snr_db, low, high = (first_crossing(points, list(values)) for values in (shortfalls, best, worst))
    after = int((shortfalls <= 0).argmax())
    bracket = {snr: counts[snr] for snr in points[after - 1 : after + 1]} if math.isfinite(snr_db) else {}
    if bracket and points[after] - points[after - 1] > MAX_GAP_DB + 1e-9:
        return None
    too_few = bool(snr_db < math.inf and high == math.inf and (after == 0 or failures[after] == 0))
    bend = _bend(points, shortfalls, failures, after) if bracket else Difference(0.0, 0.0, 0.0)
    low = min(low, snr_db) + bend.low
    high = max(high, snr_db) + bend.high
    return Crossing(snr_db + bend.value, low, high, (points[0], points[-1]), too_few, bracket, goal, shape, bend.value)

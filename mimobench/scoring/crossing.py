"""The SNR at which a curve reaches its target SER, with a bootstrap that pairs across detectors."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

MAX_GAP_DB = 2.0
REPLICATES = 1000
_GROUPS = 2048


class Difference(NamedTuple):
    """In dB. `value` is not finite unless both curves cross; `low` and `high` then say what is known."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Crossing:
    """`snr_db` is +inf if the curve stays above the target, and -inf if it starts below. So may `low` and `high` be."""

    snr_db: float
    replicates: np.ndarray
    scored: tuple[float, float]  # the curve's first and last SNR

    @property
    def low(self) -> float:
        return _ends(self.replicates)[0]

    @property
    def high(self) -> float:
        return _ends(self.replicates)[1]

    @property
    def found(self) -> bool:
        return math.isfinite(self.snr_db)

    def minus(self, other: "Crossing") -> Difference:
        """Paired. A curve that does not cross tells only that its figure lies beyond its own last or first point."""
        least = np.minimum(self.replicates, self.scored[1]) - np.maximum(other.replicates, other.scored[0])
        most = np.maximum(self.replicates, self.scored[0]) - np.minimum(other.replicates, other.scored[1])
        return Difference(self.snr_db - other.snr_db, _ends(least)[0], _ends(most)[1])


def _ends(replicates: np.ndarray) -> tuple[float, float]:
    ordered, tail = np.sort(replicates), REPLICATES // 40
    return float(ordered[tail - 1]), float(ordered[-tail])


@cache
def _weights() -> np.ndarray:
    """Poisson(1) weights from raw integers: the same for every detector, on every machine. Row 0 is all ones."""
    uniform = (np.random.Philox(key=0).random_raw((REPLICATES + 1, _GROUPS)) >> np.uint64(40)).astype(np.float32)
    steps = np.cumsum([math.exp(-1) / math.factorial(count) for count in range(9)])
    weights = np.searchsorted(np.round(steps * 2**24), uniform).astype(np.float64)
    weights[0] = 1
    return weights


def find_crossing(
    snr_db: np.ndarray, units: np.ndarray, errors: np.ndarray, symbols: np.ndarray, target: float
) -> Crossing | None:
    """From one row for each channel and SNR point. None if the points lie too far apart to tell."""
    points, column = np.unique(snr_db, return_inverse=True)
    grouped = np.zeros((2, _GROUPS, len(points)))
    np.add.at(grouped[0], (units % _GROUPS, column), errors)
    np.add.at(grouped[1], (units % _GROUPS, column), symbols)
    wrong, sent = _weights() @ grouped
    sent = np.maximum(sent, 1)
    reached = wrong / sent <= target
    after = reached.argmax(1)
    before, rows = np.maximum(after - 1, 0), np.arange(len(after))
    if after[0] and points[after[0]] - points[before[0]] > MAX_GAP_DB:
        return None
    upper = np.log(np.maximum(wrong[rows, before], 0.5) / sent[rows, before])
    lower = np.log(np.minimum(np.maximum(wrong[rows, after], 0.5) / sent[rows, after], target))
    share = (upper - math.log(target)) / np.maximum(upper - lower, 1e-300)
    if wrong[0, after[0]] == 0:
        # With no error there to anchor the line, the crossing may lie anywhere between the two points.
        share[1:] = np.where(wrong[rows, after][1:] == 0, np.linspace(0, 1, REPLICATES), share[1:])
    values = points[before] + np.clip(share, 0, 1) * (points[after] - points[before])
    values = np.where(reached.any(1), np.where(after > 0, values, -np.inf), np.inf)
    return Crossing(float(values[0]), values[1:], (float(points[0]), float(points[-1])))

"""The SNR at which a curve reaches its target SER, with a bootstrap that pairs across detectors."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

MAX_GAP_DB = 2.0
REPLICATES = 1000
_GROUPS = 2048


@dataclass(frozen=True, eq=False)
class Crossing:
    """`snr_db` is +inf if the curve stays above the target, and -inf if it starts below. So may `low` and `high` be."""

    snr_db: float
    low: float
    high: float
    replicates: np.ndarray

    @classmethod
    def of(cls, estimate: float, replicates: np.ndarray) -> "Crossing":
        ordered, tail = np.sort(replicates), REPLICATES // 40
        return cls(estimate, float(ordered[tail - 1]), float(ordered[-tail]), replicates)

    @property
    def found(self) -> bool:
        return math.isfinite(self.snr_db)

    def minus(self, other: "Crossing") -> "Crossing":
        """The paired difference. A replicate in which neither curve crosses says nothing, so it widens both ends."""
        with np.errstate(invalid="ignore"):
            differences = self.replicates - other.replicates
        unknown = np.where(np.arange(REPLICATES) % 2, np.inf, -np.inf)
        return Crossing.of(self.snr_db - other.snr_db, np.where(np.isnan(differences), unknown, differences))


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
    return Crossing.of(float(values[0]), values[1:])

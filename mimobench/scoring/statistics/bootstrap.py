"""A bootstrap over independent units, with the same weights for every detector and on every machine."""

import math
from functools import cache

import numpy as np

REPLICATES = 1000
_GROUPS = 2048


def resampled_sums(units: list[np.ndarray], values: list[np.ndarray]) -> np.ndarray:
    """For each array of `values` and its rows' `units`: their plain sum, and then `REPLICATES` resampled ones."""
    sums = np.array([np.bincount(unit % _GROUPS, value, _GROUPS) for unit, value in zip(units, values, strict=True)])
    # One product for all, over the groups in use: reading the weights is the cost.
    used = 1 + np.flatnonzero(sums.any(0)).max(initial=0)
    return sums[:, :used] @ _weights()[:used]


@cache
def _weights() -> np.ndarray:
    """Poisson(1) weights from raw integers. Column 0 is all ones."""
    steps = np.round(2**16 * np.cumsum([math.exp(-1) / math.factorial(count) for count in range(8)]))
    raw = np.random.Philox(key=0).random_raw(_GROUPS * (REPLICATES + 1) // 4).astype("<u8").view("<u2")
    weights = np.searchsorted(steps, np.arange(2**16), "right").astype(float)[raw].reshape(_GROUPS, -1)
    weights[:, 0] = 1
    return weights

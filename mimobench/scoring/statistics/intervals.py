"""Intervals for error rates. Errors come in bursts, so the independent unit is the channel, or a bank's drop."""

from functools import cache

import numpy as np
from scipy import special

CONFIDENCE = 0.95


def per_unit(units: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of `values` for each distinct entry of `units`."""
    return np.bincount(np.unique(units, return_inverse=True)[1], values)


def rate_interval(errors: np.ndarray, trials: np.ndarray, burst: int) -> tuple[float, float]:
    """The 95% interval of sum(errors) / sum(trials), from one count of each for every independent unit.

    It is a gamma interval (Fay and Feuer 1997) on the variance between units. The upper end allows for one
    more burst than was seen: at least as large as the largest seen, and a whole vector (`burst` errors) if
    none was.

    >>> low, high = rate_interval(np.zeros(100), np.full(100, 320), burst=32)
    >>> low, round(high * 1000, 2)
    (0.0, 3.69)
    """
    count = float(errors.sum())
    total = float(trials.sum())
    units = len(errors)
    tail = (1 - CONFIDENCE) / 2
    if units < 2:
        return 0.0, 1.0
    if count > total / 2:
        low, high = rate_interval(trials - errors, trials, burst)
        return 1 - high, 1 - low
    rate = count / total
    excess = errors - rate * trials
    variance = max(float(np.square(excess).sum()) * units / (units - 1), count * (1 - rate))
    variance *= small_sample_factor(units) ** 2
    unseen = max((variance + burst) / (count + 1), float(excess.max()))
    low = _gamma_quantile(count, variance, tail) if count > 0 else 0.0
    return low / total, min(1.0, _gamma_quantile(count + unseen, variance + unseen**2, 1 - tail) / total)


@cache
def small_sample_factor(units: int) -> float:
    """Student's quantile over the normal one: the price of estimating a variance from few units."""
    tail = (1 - CONFIDENCE) / 2
    return float(special.stdtrit(max(units - 1, 1), tail) / special.ndtri(tail))


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    return float(special.gammaincinv(mean**2 / variance, probability) * variance / mean)

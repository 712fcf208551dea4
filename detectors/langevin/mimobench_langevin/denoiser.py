"""E[level | x] - x, for a uniformly drawn level that is seen as x through Gaussian noise."""

import math
from functools import lru_cache

import numba
import numpy as np
import torch
from torch import Tensor

# In units of variance / spacing, over which the odds of two neighbouring levels change by a factor e.
_TABLE_STEP = 1 / 8
_TABLE_MARGIN = 16


def exact_pull(x: Tensor, levels: Tensor, variance: float) -> Tensor:
    levels = levels.reshape(-1, *[1] * x.ndim)
    return (torch.softmax((x - levels).square() * (-0.5 / variance), 0) * levels).sum(0) - x


def tabulated_pull(x: Tensor, levels: Tensor, variance: float) -> Tensor:
    """Several times quicker on a processor, and right to about a thousandth of the spacing."""
    means, reach = _table(tuple(levels.tolist()), variance)
    out = torch.empty_like(x)
    _interpolate(x.numpy().reshape(-1), means, np.float32(reach), out.numpy().reshape(-1))
    return out


@lru_cache(64)
def _table(levels: tuple[float, ...], variance: float) -> tuple[np.ndarray, float]:
    """E[level | x] at even steps of x, from -reach to reach."""
    spacing = levels[1] - levels[0]
    reach = levels[-1] + _TABLE_MARGIN * variance / spacing
    step = _TABLE_STEP * min(variance / spacing, spacing)
    x = torch.linspace(-reach, reach, math.ceil(2 * reach / step), dtype=torch.float64)
    return (x + exact_pull(x, x.new_tensor(levels), variance)).float().numpy(), reach


@numba.njit
def _interpolate(x: np.ndarray, means: np.ndarray, reach: np.float32, out: np.ndarray) -> None:
    scale = np.float32((len(means) - 1) / (2 * reach))
    last = np.float32(len(means) - 2)
    for index in range(len(x)):
        place = (x[index] + reach) * scale
        # In this order, NaN ends up at the first entry and not outside the table.
        place = min(place, last) if place > 0 else np.float32(0)
        lower = np.uint32(place)
        mean = means[lower] + (place - np.float32(lower)) * (means[lower + np.uint32(1)] - means[lower])
        out[index] = mean - x[index]

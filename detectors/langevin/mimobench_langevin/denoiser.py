"""E[point | x], for a uniformly drawn point that is seen as x through Gaussian noise."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

# In units of variance / spacing, over which the odds of two neighbouring points change by a factor e.
_TABLE_STEP = 1 / 128
_TABLE_MARGIN = 16


def exact_mean(x: Tensor, points: Tensor, variance: float) -> Tensor:
    points = points.reshape(-1, *[1] * x.ndim)
    return (torch.softmax((x - points).square() * (-0.5 / variance), 0) * points).sum(0)


@lru_cache(64)
def table_of_means(points: tuple[float, ...], variance: float) -> tuple[np.ndarray, np.float32]:
    """The means at even steps of x, from -reach to reach, and that reach.

    The nearest entry is right to about a thousandth of the spacing.
    """
    spacing = points[1] - points[0]
    reach = points[-1] + _TABLE_MARGIN * variance / spacing
    step = _TABLE_STEP * min(variance / spacing, spacing)
    x = torch.linspace(-reach, reach, math.ceil(2 * reach / step), dtype=torch.float64)
    return exact_mean(x, x.new_tensor(points), variance).float().numpy(), np.float32(reach)

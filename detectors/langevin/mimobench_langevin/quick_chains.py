"""Chains of the same law as the plain ones, for a fraction of the work.

Along every direction kept - to_prior = 1 - RATE. So with m = E[x | x + a z], a step needs one product and not two:

    x = (1 - RATE) x + V diag(to_prior) V' m + V diag(to_data) U'y + V diag(shake) z

Where the second term is constant, a level's steps are linear, and sum to one.
"""

import math

import numpy as np
import torch
from torch import Tensor

from mimobench_langevin.annealing import RATE, Level
from mimobench_langevin.denoiser import exact_mean, table_of_means
from mimobench_langevin.steps_kernel import take_steps

_KEPT = 1 - RATE
# A chain is settled if it would have to stray this many standard deviations to feel another point.
_SETTLED_SIGMAS = 5
# This far from a boundary, in units of variance / spacing, m is within a thousandth of the spacing of a point.
_SOFT_ZONE = 7


def anneal(
    x: Tensor, observed: Tensor, right: Tensor, levels: list[Level], steps: int, points: Tensor, draws: torch.Generator
) -> Tensor:
    """`x` and `observed`, which is U'y, are (channels, vectors, trajectories, 2 Nt). `right` is V'."""
    channels, _, trajectories, size = x.shape

    def shakes(level: Level, count: int) -> Tensor:
        """For `count` steps. A channel's vectors share them, which leaves the law of each one's chains as it is."""
        noise = torch.randn(channels, count * trajectories, size, generator=draws).to(x.device)
        return (noise @ (level.shake.mT * right)).unflatten(1, (count, trajectories))

    for level in levels:
        to_prior = (right.mT * level.to_prior) @ right
        to_data = _times(observed, level.to_data.mT * right)
        drift = _constant_drift(x, to_prior, to_data, level, points)
        if drift is not None:
            left_over = _KEPT**steps
            spread = math.sqrt((1 - left_over**2) / (1 - _KEPT**2))
            x = left_over * x + (1 - left_over) / RATE * drift + spread * shakes(level, 1)
        else:
            x = _stepped(x, to_prior, to_data, shakes(level, steps), points, level.variance)
    return x


def _stepped(x: Tensor, to_prior: Tensor, to_data: Tensor, shakes: Tensor, points: Tensor, variance: float) -> Tensor:
    if x.is_cpu and x.dtype == torch.float32:
        table = table_of_means(tuple(points.tolist()), variance)
        for channel, matrix in enumerate(to_prior.numpy()):
            own, data, shake = (values[channel].flatten(1).numpy() for values in (x, to_data, shakes))
            take_steps(own, np.float32(_KEPT), matrix, data, shake, *table)
        return x
    for shake in shakes.split(1, 1):
        x = _KEPT * x + _times(exact_mean(x, points, variance), to_prior) + to_data + shake
    return x


def _times(values: Tensor, matrices: Tensor) -> Tensor:
    return torch.bmm(values.flatten(1, 2), matrices).view(values.shape)


def _constant_drift(x: Tensor, to_prior: Tensor, to_data: Tensor, level: Level, points: Tensor) -> Tensor | None:
    """What each step of this level adds besides noise, if the prior has no pull or every chain has settled."""
    if not level.to_prior.any():
        return to_data
    spacing = float(points[1] - points[0])
    deviation = float(level.shake.max()) / math.sqrt(1 - _KEPT**2)
    leeway = spacing / 2 - _SOFT_ZONE * level.variance / spacing - _SETTLED_SIGMAS * deviation
    if leeway <= 0:
        return None
    nearest = points[torch.bucketize(x, (points[1:] + points[:-1]) / 2)]
    drift = _times(nearest, to_prior) + to_data
    # A chain's mean moves in a straight line, from x to drift / RATE. Beyond the outer points lies no other.
    ends = torch.stack([x, drift / RATE]).clamp(points[0], points[-1])
    return drift if (ends - nearest).abs().max() < leeway else None

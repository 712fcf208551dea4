"""The chains as their authors run them, step by step in the channel's singular basis."""

import torch
from torch import Tensor

from mimobench_langevin.annealing import Level
from mimobench_langevin.denoiser import exact_mean


def anneal(
    x: Tensor, observed: Tensor, right: Tensor, levels: list[Level], steps: int, points: Tensor, draws: torch.Generator
) -> Tensor:
    """`x` and `observed`, which is U'y, are (channels, vectors, trajectories, 2 Nt). `right` is V'."""
    shape = x.shape
    x = x.flatten(1, 2)
    c = x @ right.mT
    for level in levels:
        to_data = level.to_data * observed.flatten(1, 2)
        to_prior = right.mT * level.to_prior
        for _ in range(steps):
            c = torch.addcmul(to_data, level.kept, c).baddbmm_(exact_mean(x, points, level.variance) - x, to_prior)
            c.addcmul_(level.shake, torch.randn(c.shape, generator=draws).to(x.device))
            x = c @ right
    return x.reshape(shape)

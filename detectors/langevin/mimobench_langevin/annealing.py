"""The constants of one noise level, along each of a channel's singular directions."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

LAST_LEVEL = 0.01
STEP = 3e-5
TEMPERATURE = 0.5
RATE = STEP / LAST_LEVEL**2


@dataclass(frozen=True)
class Level:
    """A step is c = kept c + to_data U'y + to_prior V'(E[x | x + a z] - x) + shake z. Each is (channels, 1, 2 Nt)."""

    variance: float
    kept: Tensor
    to_data: Tensor
    to_prior: Tensor
    shake: Tensor

    @classmethod
    def at(cls, index: int, count: int, gains: Tensor, n0: float) -> Self:
        variance = LAST_LEVEL ** (2 * index / (count - 1))
        excess = variance * gains**2 - n0
        # The step is proportional to |excess|, which cancels the likelihood's denominator.
        scale = RATE * torch.where(excess > 0, 1 / gains**2, variance / n0)
        step = scale * excess.abs()
        return cls(
            variance,
            kept=1 - scale * gains**2,
            to_data=scale * gains,
            to_prior=step * (excess <= 0) / variance,
            shake=(2 * TEMPERATURE * step).sqrt(),
        )

"""The smallest amount of work that is sent out, kept and reused, and what comes of it."""

from typing import NamedTuple

import numpy as np

from mimobench.data.recipe import Recipe


class Portion(NamedTuple):
    """`channels` channels from `first` on, at one SNR."""

    snr_db: float
    first: int
    channels: int
    llr_scale: float = 1.0  # what the LLRs are multiplied by ahead of the decoder

    @property
    def span(self) -> range:
        return range(self.first, self.first + self.channels)


class Outcome(NamedTuple):
    counts: np.ndarray
    certifies: bool
    multiplications: float | None
    llr_mistake: str | None = None  # sought in a point's first portion alone
    called_decoder: bool = False  # whether a receiver or an estimator did


def portions_of(recipe: Recipe, snr_db: float, channels: int, llr_scale: float = 1.0) -> list[Portion]:
    """Those that cover the first `channels`."""
    size = recipe.portion_channels
    return [Portion(snr_db, first, min(size, channels - first), llr_scale) for first in range(0, channels, size)]

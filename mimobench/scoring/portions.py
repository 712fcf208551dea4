"""The smallest amount of work that is sent out, kept and reused, and what comes of it."""

from typing import NamedTuple

import numpy as np

from mimobench.data.recipe import Recipe


class Portion(NamedTuple):
    """The first `channels` channels of a block, at one SNR."""

    snr_db: float
    block: int
    channels: int


class Outcome(NamedTuple):
    counts: np.ndarray
    certifies: bool
    multiplications: float | None
    llr_mistake: str | None = None  # sought in a point's first block alone


def portions_of(recipe: Recipe, snr_db: float, channels: int) -> list[Portion]:
    size = recipe.block_channels
    return [Portion(snr_db, start // size, min(size, channels - start)) for start in range(0, channels, size)]

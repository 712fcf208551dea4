"""Users of unequal power, on top of any channel."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mimobench.errors import MimobenchError
from mimobench.signal.snr import from_decibels

BITS = 8
MAX_SPREAD_DB = 60


def require_spread(spread_db: float) -> None:
    if not 0 <= spread_db <= MAX_SPREAD_DB:
        raise MimobenchError(f"--power-spread {spread_db} is impossible; give a value from 0 to {MAX_SPREAD_DB} dB")


@lru_cache(8)
def amplitudes(spread_db: float) -> NDArray[np.float64]:
    """The equally likely gains of a user: evenly spaced in dB over `spread_db`, with a mean power of 1."""
    count = 1 << BITS
    powers = [from_decibels(spread_db * index / (count - 1)) for index in range(count)]
    return np.sqrt(np.array(powers) / (math.fsum(powers) / count))

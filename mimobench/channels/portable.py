"""Random numbers whose bits depend on the seed alone, not on the processor or a library's version.

NumPy promises only the raw integers of its generators. Everything here is built from those with + - * / and
sqrt, one whole-array operation at a time, so nothing is fused or reordered.
"""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

_LN2 = 0.6931471805599453
_SERIES_TERMS = 11
_WORDS_IN_BLOCK = 8  # Philox gives 256 bits for each value of its counter


class Purpose(IntEnum):
    CHANNEL = 1
    SYMBOLS = 2
    NOISE = 3
    # 4, and 128 to 255, are the streams of the stages.
    MODEL = 5
    USER_POWER = 6
    MESSAGES = 7
    OTHERS_CHANNEL = 8
    OTHERS_MODEL = 9
    OTHERS_SYMBOLS = 10
    LINKS = 38
    RAYS = 39


def _key(seed: int, purpose: int, channel: int) -> NDArray[np.uint64]:
    return np.array([seed, (purpose << 56) | channel], np.uint64)


def _stream(seed: int, purpose: int, channel: int) -> np.random.Philox:
    return np.random.Philox(key=_key(seed, purpose, channel))


def words(seed: int, purpose: int, channel: int, stream: int, start: int, count: int) -> NDArray[np.uint32]:
    """`count` 32-bit integers, from position `start` on, of one of a channel's independent streams."""
    block, skipped = divmod(start, _WORDS_IN_BLOCK)
    counter = np.array([block, 0, 0, stream], np.uint64)
    raw = np.random.Philox(key=_key(seed, purpose, channel), counter=counter).random_raw((skipped + count + 1) // 2)
    return raw.astype("<u8", copy=False).view("<u4")[skipped : skipped + count]


def uniform_bits(seed: int, purpose: int, channel: int, count: int, bits: int) -> NDArray[np.uint8]:
    """`count` integers below 2^bits."""
    return (_stream(seed, purpose, channel).random_raw(count) >> np.uint64(64 - bits)).astype(np.uint8)


def normals(seed: int, purpose: int, channel: int, count: int) -> NDArray[np.float64]:
    """Standard normals by Marsaglia's polar method. A shorter draw is a prefix of a longer one."""
    stream, pieces, missing = _stream(seed, purpose, channel), [], (count + 1) // 2
    while missing > 0:
        raw = stream.random_raw(2 * (missing + missing // 3 + 16))
        uniform = ((raw >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-51 - 1.0
        first, second = uniform[0::2], uniform[1::2]
        radius = first * first + second * second
        inside = np.flatnonzero(radius < 1.0)[:missing]
        scale = np.sqrt(-2.0 * log(radius[inside]) / radius[inside])
        pieces.append(np.stack([first[inside] * scale, second[inside] * scale], -1).ravel())
        missing -= len(inside)
    return np.concatenate(pieces)[:count]


def log(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The natural logarithm of positive values: ln m = 2 atanh((m - 1) / (m + 1)), for a mantissa m near 1."""
    mantissa, exponent = np.frexp(values)
    small = mantissa < math.sqrt(0.5)
    mantissa = np.where(small, mantissa * 2.0, mantissa)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = np.zeros_like(square)
    for term in reversed(range(_SERIES_TERMS)):
        series *= square
        series += 1.0 / (2 * term + 1)
    return (exponent - small) * _LN2 + 2.0 * ratio * series

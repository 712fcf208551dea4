"""The size of a transport block: TS 38.214, clause 5.1.3.2, steps 2 to 4, which clause 6.1.4.2 takes for the PUSCH.

The arithmetic is exact. In floating point, a size that lies near a step can fall on its wrong side.
"""

import math
from fractions import Fraction

# Table 5.1.3.2-1.
# fmt: off
_SMALL_SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184, 192, 208, 224, 240,
    256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528, 552, 576, 608, 640, 672, 704, 736, 768,
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672,
    1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104,
    3240, 3368, 3496, 3624, 3752, 3824,
)
# fmt: on


def transport_block_size(coded_bits: int, rate: Fraction) -> int:
    """The message bits that go into `coded_bits`, which is N_RE Q_m for one layer, at the target `rate`.

    >>> transport_block_size(2304, Fraction(553, 1024))
    1256
    """
    information = coded_bits * rate
    if information <= _SMALL_SIZES[-1]:
        return _small_size(information)
    return _large_size(information, rate)


def _small_size(information: Fraction) -> int:
    step = 2 ** max(3, _floor_log2(information) - 6)
    quantised = step * (information // step)
    return next(size for size in _SMALL_SIZES if size >= quantised)


def _large_size(information: Fraction, rate: Fraction) -> int:
    step = 2 ** (_floor_log2(information - 24) - 5)
    # A tie goes up, where Python's round would take it to the even side.
    steps = math.floor((information - 24) / step + Fraction(1, 2))
    with_crc = max(3840, step * steps) + 24
    if rate <= Fraction(1, 4):
        blocks = math.ceil(Fraction(with_crc, 3816))
    elif with_crc > 8448:
        blocks = math.ceil(Fraction(with_crc, 8424))
    else:
        blocks = 1
    return 8 * blocks * math.ceil(Fraction(with_crc, 8 * blocks)) - 24


def _floor_log2(value: Fraction) -> int:
    return math.floor(value).bit_length() - 1

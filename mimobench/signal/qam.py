"""Gray-labelled square QAM of unit mean energy."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mimobench.errors import MimobenchError

ORDERS = (4, 16, 64, 256)


def parse_order(modulation: int | str) -> int:
    """
    >>> [parse_order(name) for name in ("qpsk", "16QAM", "qam-64", 256)]
    [4, 16, 64, 256]
    """
    match = re.fullmatch(r"(?:qam[-_ ]?)?(\d{1,9})(?:[-_ ]?qam)?", str(modulation).strip().lower().replace("qpsk", "4"))
    return Qam(int(match[1]) if match else modulation).order  # type: ignore[arg-type]


def places_in_3gpp(bits: int) -> list[int]:
    """For each bit of our label, the place of its complement in the label of TS 38.211.

    >>> places_in_3gpp(6)
    [0, 2, 4, 1, 3, 5]
    """
    return [*range(0, bits, 2), *range(1, bits, 2)]


@dataclass(frozen=True)
class Qam:
    """Each axis has M = sqrt(order) levels, (2i - M + 1) / sqrt(2 (order - 1) / 3).

    A symbol's upper bits are the Gray code of its real level, its lower bits that of its imaginary level.

    >>> Qam(4).nearest(np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j])).tolist()
    [0, 1, 2, 3]
    """

    order: int

    def __post_init__(self) -> None:
        if self.order not in ORDERS:
            raise MimobenchError(
                f"the modulation {self.order} is not supported; use square QAM of order 4 (QPSK), 16, 64 or 256"
            )

    @property
    def side(self) -> int:
        return math.isqrt(self.order)

    @property
    def bits(self) -> int:
        return self.order.bit_length() - 1

    @property
    def spacing(self) -> float:
        return 2 / math.sqrt(2 * (self.order - 1) / 3)

    @property
    def levels(self) -> NDArray[np.float64]:
        return (np.arange(self.side) - (self.side - 1) / 2) * self.spacing

    @property
    def points(self) -> NDArray[np.complex64]:
        """The constellation, indexed by symbol."""
        real, imag = np.divmod(np.arange(self.order), self.side)
        points = np.empty(self.order, np.complex64)
        points.real[self._symbol(real, imag)] = self.levels[real]
        points.imag[self._symbol(real, imag)] = self.levels[imag]
        return points

    def nearest(self, estimates: NDArray) -> NDArray[np.uint8]:
        """The symbol nearest to each finite complex estimate."""
        levels = self._level(np.stack([estimates.real, estimates.imag]))
        return self._symbol(levels[0], levels[1])

    def bits_of(self, symbols: NDArray) -> NDArray[np.uint8]:
        """(..., bits), the highest first."""
        return np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=-1)[:, -self.bits :].take(symbols, 0)

    def symbols_of(self, bits: NDArray) -> NDArray[np.uint8]:
        symbols = np.zeros(bits.shape[:-1], np.uint8)
        for place in range(self.bits):
            symbols += symbols
            symbols += bits[..., place] != 0
        return symbols

    def _level(self, values: NDArray) -> NDArray[np.uint8]:
        position = np.minimum(np.maximum(values, -2, dtype=np.float64), 2) / self.spacing + self.side / 2
        return np.minimum(np.maximum(position, 0), self.side - 1).astype(np.uint8)

    def _symbol(self, real: NDArray, imag: NDArray) -> NDArray:
        return (real ^ (real >> 1)) * self.side + (imag ^ (imag >> 1))

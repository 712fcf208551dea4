"""The cyclic redundancy checks of TS 38.212, clause 5.1."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np


@dataclass(frozen=True)
class Crc:
    """A check whose generator polynomial has these `powers`, the highest first. Bits lie along the last axis.

    >>> CRC16.attach(np.array([1], np.uint8)).tolist()
    [1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
    """

    powers: tuple[int, ...]

    @property
    def length(self) -> int:
        return self.powers[0]

    def attach(self, bits: np.ndarray) -> np.ndarray:
        """The bits, followed by their parity bits."""
        return np.concatenate([bits, self._parity(bits)], axis=-1)

    def passes(self, bits: np.ndarray) -> np.ndarray:
        """Whether bits that end in their parity bits agree with them."""
        return (self._parity(bits[..., : -self.length]) == bits[..., -self.length :]).all(axis=-1)

    def _parity(self, bits: np.ndarray) -> np.ndarray:
        # The check is linear, so a message's remainder is the sum of those of its ones.
        remainder = np.bitwise_xor.reduce(bits * _remainders(self, bits.shape[-1]), axis=-1, keepdims=True)
        places = np.arange(self.length)[::-1]
        return ((remainder >> places) & 1).astype(np.uint8)


@lru_cache(8)
def _remainders(crc: Crc, message_bits: int) -> np.ndarray:
    """For each place in a message, the parity bits of a lone 1 there, as one number."""
    generator = sum(1 << power for power in crc.powers)
    overflow = 1 << crc.length
    remainder = overflow >> 1
    remainders = []
    for _ in range(message_bits):
        remainder <<= 1
        if remainder & overflow:
            remainder ^= generator
        remainders.append(remainder)
    return np.array(remainders[::-1], np.uint32)


CRC24A = Crc((24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0))
CRC24B = Crc((24, 23, 6, 5, 1, 0))
CRC16 = Crc((16, 12, 5, 0))

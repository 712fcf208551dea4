"""How code blocks share a transport block's coded bits: TS 38.212, clauses 5.4.2 and 5.5.

There is one layer, the redundancy version is 0, and the circular buffer is not limited. `Code.sent` selects the bits.
"""

from dataclasses import dataclass

import numpy as np

from mimobench.coding.ldpc import Code
from mimobench.coding.segmentation import Segmentation


@dataclass(frozen=True)
class BlockGroup:
    """Neighbouring code blocks whose words have one length. `blocks` and `bits` are their places among all."""

    code: Code
    blocks: slice
    bits: slice
    bits_per_symbol: int

    @property
    def count(self) -> int:
        return self.blocks.stop - self.blocks.start

    def interleave(self, words: np.ndarray) -> np.ndarray:
        """Each transport block's bits (T, count * n) as they are sent, from its words (T * count, n).

        A word is written into one row for each bit of a symbol, and read by columns.
        """
        rows = words.reshape(len(words), self.bits_per_symbol, self.code.n // self.bits_per_symbol)
        return rows.swapaxes(1, 2).reshape(len(words) // self.count, self.count * self.code.n)

    def deinterleave(self, sent: np.ndarray) -> np.ndarray:
        """The inverse of `interleave`."""
        columns = sent.reshape(len(sent) * self.count, self.code.n // self.bits_per_symbol, self.bits_per_symbol)
        return columns.swapaxes(1, 2).reshape(len(columns), self.code.n)


def block_groups(segmentation: Segmentation, coded_bits: int, bits_per_symbol: int) -> tuple[BlockGroup, ...]:
    """One or two groups. If the symbols do not divide evenly, each of the last blocks has one more.

    >>> groups = block_groups(Segmentation(8456, graph=1), coded_bits=12004, bits_per_symbol=4)
    >>> [(group.count, group.code.n) for group in groups]
    [(1, 6000), (1, 6004)]
    """
    symbols, long_blocks = divmod(coded_bits // bits_per_symbol, segmentation.blocks)
    short_blocks = segmentation.blocks - long_blocks
    short_word = symbols * bits_per_symbol
    short_bits = short_blocks * short_word
    short_code = Code(short_word, segmentation.block_bits, segmentation.graph)
    short = BlockGroup(short_code, slice(0, short_blocks), slice(0, short_bits), bits_per_symbol)
    if long_blocks == 0:
        return (short,)
    long_code = Code(short_word + bits_per_symbol, segmentation.block_bits, segmentation.graph)
    long = BlockGroup(
        long_code, slice(short_blocks, segmentation.blocks), slice(short_bits, coded_bits), bits_per_symbol
    )
    return short, long

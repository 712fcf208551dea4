"""A transport block of the uplink shared channel, and its encoder: TS 38.212, clauses 6.2.1 to 6.2.6.

The coded bits are then scrambled, as in TS 38.211, clause 6.3.1.1.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from mimobench.coding.ldpc import choose_graph
from mimobench.coding.rate_matching import BlockGroup, block_groups
from mimobench.coding.segmentation import Segmentation


@dataclass(frozen=True)
class TransportBlock:
    """`message_bits` in `coded_bits`, which fill whole symbols.

    The base graph follows from the message and the target `rate` of its MCS, and not from the rate of a word.

    >>> block = TransportBlock(message_bits=1256, coded_bits=2304, rate=Fraction(553, 1024), bits_per_symbol=4)
    >>> block.segmentation.graph, block.segmentation.blocks
    (2, 1)
    """

    message_bits: int
    coded_bits: int
    rate: Fraction
    bits_per_symbol: int

    @cached_property
    def segmentation(self) -> Segmentation:
        return Segmentation(self.message_bits, choose_graph(self.message_bits, self.rate))

    @cached_property
    def groups(self) -> tuple[BlockGroup, ...]:
        return block_groups(self.segmentation, self.coded_bits, self.bits_per_symbol)

    def encode(self, messages: np.ndarray, scrambling: np.ndarray) -> np.ndarray:
        """The sent bits (..., coded_bits) of messages (..., message_bits). `scrambling` broadcasts against them."""
        blocks = self.segmentation.split(messages.reshape(-1, self.message_bits))
        coded = self.encode_blocks(blocks)
        return coded.reshape(*messages.shape[:-1], self.coded_bits) ^ scrambling

    def encode_blocks(self, blocks: np.ndarray) -> np.ndarray:
        """The bits (T, coded_bits) before scrambling, from code blocks (T, blocks, block_bits)."""
        coded = np.empty((len(blocks), self.coded_bits), np.uint8)
        for group in self.groups:
            words = group.code.encode(blocks[:, group.blocks].reshape(-1, group.code.k))
            coded[:, group.bits] = group.interleave(words)
        return coded

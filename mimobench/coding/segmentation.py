"""A transport block's CRC, and its division into code blocks: TS 38.212, clauses 6.2.1, 6.2.3 and 5.2.2."""

from dataclasses import dataclass

import numpy as np

from mimobench.coding.crc import CRC16, CRC24A, CRC24B, Crc
from mimobench.coding.ldpc import MOST_MESSAGE
from mimobench.errors import MimobenchError


@dataclass(frozen=True)
class Segmentation:
    """How a message of `message_bits` is cut up for a base graph. The code adds the filler bits itself.

    >>> segmentation = Segmentation(message_bits=8456, graph=1)
    >>> segmentation.blocks, segmentation.block_bits
    (2, 4264)
    """

    message_bits: int
    graph: int

    def __post_init__(self) -> None:
        if self._checked_bits % self.blocks:
            raise MimobenchError(
                f"a transport block of {self.message_bits:,} bits does not divide into {self.blocks} equal code "
                "blocks; use a size of TS 38.214"
            )

    @property
    def crc(self) -> Crc:
        """The check of the whole message."""
        return CRC24A if self.message_bits > 3824 else CRC16

    @property
    def blocks(self) -> int:
        most = MOST_MESSAGE[self.graph]
        if self._checked_bits <= most:
            return 1
        return -(-self._checked_bits // (most - CRC24B.length))

    @property
    def block_bits(self) -> int:
        """The standard's K': a block's share of the message, and a CRC of its own if there are several blocks."""
        if self.blocks == 1:
            return self._checked_bits
        return self._checked_bits // self.blocks + CRC24B.length

    @property
    def _checked_bits(self) -> int:
        return self.message_bits + self.crc.length

    def split(self, messages: np.ndarray) -> np.ndarray:
        """Code blocks (..., blocks, block_bits) from messages (..., message_bits)."""
        shares = self.crc.attach(messages).reshape(*messages.shape[:-1], self.blocks, self._checked_bits // self.blocks)
        if self.blocks == 1:
            return shares
        return CRC24B.attach(shares)

    def join(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The messages in these code blocks, and whether each passes its own CRC and those of all its blocks."""
        shares = blocks[..., : self._checked_bits // self.blocks]
        checked = shares.reshape(*blocks.shape[:-2], self._checked_bits)
        passed = self.crc.passes(checked)
        if self.blocks > 1:
            passed &= CRC24B.passes(blocks).all(axis=-1)
        return checked[..., : self.message_bits], passed

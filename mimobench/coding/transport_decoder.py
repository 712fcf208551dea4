"""The inverse of a transport block's encoder: from LLRs of the sent bits to the message and its CRC."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mimobench.coding.ldpc import ITERATIONS
from mimobench.coding.transport_block import TransportBlock


@dataclass(frozen=True)
class Decoded:
    """The `messages`, and whether each `passed` its CRCs."""

    messages: np.ndarray
    passed: np.ndarray


def decode_transport_blocks(
    block: TransportBlock, llrs: np.ndarray, scrambling: np.ndarray, iterations: int = ITERATIONS
) -> Decoded:
    """Decode finite LLRs (..., coded_bits), which are log P(1) / P(0) for the bits that `block.encode` gives.

    The decoder answers 0 for a bit of which it knows nothing, and a block of zeros has a valid CRC. So it is given the
    complement of each code block. What it does not know then comes out as 1, and a block of ones fails every CRC.
    """
    from mimobench.coding.decoder import decode  # loads the compiler

    signs = 1 - 2 * (scrambling ^ _coded_ones(block)).astype(np.float32)
    turned = (llrs * signs).reshape(-1, block.coded_bits)
    segmentation = block.segmentation
    complements = np.empty((len(turned), segmentation.blocks, segmentation.block_bits), np.uint8)
    for group in block.groups:
        words = group.deinterleave(turned[:, group.bits])
        decoded = decode(group.code, words, iterations)
        complements[:, group.blocks] = decoded.reshape(len(turned), group.count, group.code.k)
    messages, passed = segmentation.join(complements ^ 1)
    batch = llrs.shape[:-1]
    return Decoded(messages.reshape(*batch, block.message_bits), passed.reshape(batch))


@lru_cache(4)
def _coded_ones(block: TransportBlock) -> np.ndarray:
    """The coded bits of blocks of ones. The code is linear, so adding them to any others complements their blocks."""
    ones = np.ones((1, block.segmentation.blocks, block.segmentation.block_bits), np.uint8)
    return block.encode_blocks(ones)[0]

"""The inverse of a transport block's encoder: from LLRs of the sent bits to the message and its CRC."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mimobench.coding.ldpc import ITERATIONS
from mimobench.coding.transport_block import TransportBlock


@dataclass(frozen=True)
class DecodedBlocks:
    """The `messages`, whether each `passed` its CRCs, and on request the posterior `llrs`, shaped as those given."""

    messages: np.ndarray
    passed: np.ndarray
    llrs: np.ndarray | None = None


def decode_transport_blocks(
    block: TransportBlock,
    llrs: np.ndarray,
    scrambling: np.ndarray,
    iterations: int = ITERATIONS,
    *,
    posterior: bool = False,
) -> DecodedBlocks:
    """Decode finite LLRs (..., coded_bits), which are log P(1) / P(0) for the bits that `block.encode` gives.

    The decoder answers 0 for a bit of which it knows nothing, and a block of zeros has a valid CRC. So it is given the
    complement of each code block. What it does not know then comes out as 1, and a block of ones fails every CRC.
    """
    from mimobench.coding.decoder import decode, posterior_llrs  # loads the compiler

    signs = 1 - 2 * (scrambling ^ _coded_ones(block)).astype(np.float32)
    turned = (llrs * signs).reshape(-1, block.coded_bits)
    segmentation = block.segmentation
    complements = np.empty((len(turned), segmentation.blocks, segmentation.block_bits), np.uint8)
    posteriors = []
    for group in block.groups:
        words = group.deinterleave(turned[:, group.bits])
        # Weak words take longest, so they go first, and none is left to run alone at the end.
        order = np.abs(words).sum(1).argsort()
        back = order.argsort()
        if posterior:
            decoded = posterior_llrs(group.code, words[order], iterations)
            found = decoded.messages[back]
            posteriors.append(group.interleave(decoded.llrs[back]))
        else:
            found = decode(group.code, words[order], iterations)[back]
        complements[:, group.blocks] = found.reshape(len(turned), group.count, group.code.k)

    blocks = (complements ^ 1).reshape(*llrs.shape[:-1], segmentation.blocks, segmentation.block_bits)
    messages, passed = segmentation.join(blocks)
    if not posterior:
        return DecodedBlocks(messages, passed)
    return DecodedBlocks(messages, passed, np.concatenate(posteriors, axis=1).reshape(llrs.shape) * signs)


@lru_cache(4)
def _coded_ones(block: TransportBlock) -> np.ndarray:
    """The coded bits of blocks of ones. The code is linear, so adding them to any others complements their blocks."""
    ones = np.ones((1, block.segmentation.blocks, block.segmentation.block_bits), np.uint8)
    return block.encode_blocks(ones)[0]

"""The way back from a slot's LLRs to its messages."""

import numpy as np

from mimobench.coding.ldpc import ITERATIONS
from mimobench.coding.transport_decoder import Decoded, decode_transport_blocks
from mimobench.errors import MimobenchError
from mimobench.signal.qam import places_in_3gpp
from mimobench.slots.choices import is_whole_between
from mimobench.slots.transmitter import Transmitter

MOST_ITERATIONS = 1000
# Far past certainty, and small enough that the copies of a repeated bit have a finite sum.
_MOST_LLR = np.float32(1e6)


def decode_slots(transmitter: Transmitter, llrs: np.ndarray, iterations: int = ITERATIONS) -> Decoded:
    """Messages (slots, users, message bits) and CRC flags (slots, users) from LLRs (slots, data elements, users, bits).

    LLRs are those of `detect_soft`: log P(1) / P(0) for the bits of a symbol's index, the highest first.
    """
    _require_llrs(transmitter, llrs)
    if not is_whole_between(iterations, 1, MOST_ITERATIONS):
        raise MimobenchError(
            f"the decoder cannot run {iterations} iterations; give a whole number from 1 to {MOST_ITERATIONS:,}"
        )
    finite = llrs.clip(-_MOST_LLR, _MOST_LLR).astype(np.float32, copy=False)
    return decode_transport_blocks(transmitter.block, _to_sent_bits(finite), transmitter.scrambling, int(iterations))


def _require_llrs(transmitter: Transmitter, llrs: np.ndarray) -> None:
    elements = transmitter.grid.data_elements
    bits = transmitter.mcs.qam.bits
    if llrs.shape[1:] != (elements, transmitter.users, bits):
        raise MimobenchError(
            f"the LLRs are {llrs.shape}; give (slots, {elements} data elements, {transmitter.users} users, {bits} bits)"
        )
    if llrs.dtype.kind not in "fi":
        raise MimobenchError(f"the LLRs are of type {llrs.dtype}; give signed real numbers, log P(1) / P(0)")
    if np.isnan(llrs).any():
        raise MimobenchError("the LLRs have NaN among them; give 0 for a bit of which nothing is known")


def _to_sent_bits(llrs: np.ndarray) -> np.ndarray:
    """LLRs (slots, users, coded bits) for the labels of TS 38.211."""
    slots, elements, users, bits = llrs.shape
    theirs = -llrs[..., np.argsort(places_in_3gpp(bits))]
    return theirs.swapaxes(1, 2).reshape(slots, users, elements * bits)

"""The way back from a slot's LLRs to its messages."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mimobench.coding.feedback import SoftDecisions
from mimobench.coding.ldpc import ITERATIONS
from mimobench.coding.transport_decoder import DecodedBlocks, decode_transport_blocks
from mimobench.errors import MimobenchError
from mimobench.signal.qam import places_in_3gpp
from mimobench.slots.choices import is_whole_between
from mimobench.slots.transmitter import Transmitter

MOST_ITERATIONS = 1000
# Far past certainty, and small enough that the copies of a repeated bit have a finite sum.
_MOST_LLR = np.float32(1e6)


def decode_slots(
    transmitter: Transmitter, llrs: np.ndarray, iterations: int = ITERATIONS, *, posterior: bool = False
) -> DecodedBlocks:
    """Messages (slots, users, message bits) and CRC flags (slots, users) from LLRs (slots, data elements, users, bits).

    LLRs are those of `detect_soft`: log P(1) / P(0) for the bits of a symbol's index, the highest first.
    With `posterior`, the result has the decoder's own, in the same shape and convention. They include those given,
    and lie within +-60. At the lowest rates some bits are sent twice, and each copy gets the posterior of both.
    """
    _require_llrs(transmitter, llrs)
    if not is_whole_between(iterations, 1, MOST_ITERATIONS):
        raise MimobenchError(
            f"the decoder cannot run {iterations} iterations; give a whole number from 1 to {MOST_ITERATIONS:,}"
        )
    finite = llrs.clip(-_MOST_LLR, _MOST_LLR).astype(np.float32, copy=False)
    decoded = decode_transport_blocks(
        transmitter.block, _to_sent_bits(finite), transmitter.scrambling, int(iterations), posterior=posterior
    )
    if decoded.llrs is None:
        return decoded
    return replace(decoded, llrs=_from_sent_bits(decoded.llrs, transmitter.mcs.qam.bits))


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
    theirs = llrs.reshape(slots, elements * users * bits).take(_sent_places(elements, users, bits), 1)
    return np.negative(theirs, out=theirs)


@lru_cache(4)
def _sent_places(elements: int, users: int, bits: int) -> np.ndarray:
    """For each user's coded bits, their places among a slot's LLRs."""
    places = np.arange(elements * users * bits).reshape(elements, users, bits)
    return places[..., np.argsort(places_in_3gpp(bits))].swapaxes(0, 1).reshape(users, -1)


def _from_sent_bits(llrs: np.ndarray, bits: int) -> np.ndarray:
    """The inverse of `_to_sent_bits`, for symbols of so many `bits`."""
    slots, users, coded_bits = llrs.shape
    theirs = llrs.reshape(slots, users, coded_bits // bits, bits).swapaxes(1, 2)
    return np.ascontiguousarray(-theirs[..., places_in_3gpp(bits)])


def decode_words(
    transmitter: Transmitter, words: np.ndarray, llrs: np.ndarray, iterations: int = ITERATIONS
) -> SoftDecisions:
    """Decode only the transport blocks in a mask (slots, users), from their finite LLRs (words, elements, bits)."""
    scrambling = transmitter.scrambling[words.nonzero()[1]]
    sent = _to_sent_bits(llrs[:, :, None])[:, 0]
    decoded = decode_transport_blocks(transmitter.block, sent, scrambling, iterations, posterior=True)
    assert decoded.llrs is not None
    posterior = _from_sent_bits(decoded.llrs[:, None], transmitter.mcs.qam.bits)[:, :, 0]
    return SoftDecisions(decoded.messages, posterior, decoded.passed)

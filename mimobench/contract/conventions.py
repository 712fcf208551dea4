"""Recognise answers that are right in another convention, and values that are no LLRs at all."""

import math
from enum import Enum, auto

import numpy as np

from mimobench.signal.qam import Qam, places_in_3gpp

OUR_LABELS = "the upper bits are the Gray code of the real level and the lower ones that of the imaginary, ascending"
_LEAST_CORRELATION = 0.15
# So many bits of each value must have been sent before LLRs of one sign tell anything.
_LEAST_BITS = 12


class Convention(Enum):
    INVERTED = auto()  # our order with every bit inverted. In QPSK that is also TS 38.211's
    THREE_GPP = auto()  # TS 38.211's bits
    THREE_GPP_INVERTED = auto()
    OTHER = auto()


# Each completes "LLRs that ...".
_LLRS_THAT = {
    Convention.INVERTED: "have a flipped sign: either they are log P(0) / P(1), as MATLAB gives them, or they are for "
    "the bits of 3GPP TS 38.211, as Sionna's are, each of which is the complement of ours; negate them, or pass "
    "Sionna's own through mimobench.llrs_from_3gpp",
    Convention.THREE_GPP: "are in the bit order of 3GPP TS 38.211, as Sionna gives them; pass them through "
    "mimobench.llrs_from_3gpp",
    Convention.THREE_GPP_INVERTED: "are in the bit order of 3GPP TS 38.211 with the sign log P(0) / P(1), as MATLAB's "
    "5G Toolbox gives them; negate them, and pass them through mimobench.llrs_from_3gpp",
    Convention.OTHER: f"are in another bit order or labelling; in ours, {OUR_LABELS}, as llrs_from_logits gives",
}


def llr_mistake(llrs: np.ndarray, sent: np.ndarray, qam: Qam) -> str | None:
    """What is wrong with these LLRs for the symbols `sent`, and its remedy, as words that complete "LLRs that ..."."""
    if mistake := no_llrs(llrs, sent, qam):
        return mistake
    convention = other_convention(qam.symbols_of(llrs > 0), sent, qam)
    return convention and _LLRS_THAT[convention]


def no_llrs(llrs: np.ndarray, sent: np.ndarray, qam: Qam) -> str | None:
    """The same for values that all have one sign, although both zeros and ones were sent."""
    ones = int(qam.bits_of(sent).sum())
    low = float(llrs.min())
    high = float(llrs.max())
    if min(ones, llrs.size - ones) < _LEAST_BITS or low == high or low < 0 < high:
        return None
    if np.isin(llrs, (0, 1)).all():
        return "are all 0 or 1, so they are hard bits; give log P(1) / P(0), or for hard bits 2 * bit - 1"
    if low >= 0 and high <= 1:
        return "all lie between 0 and 1, so they are probabilities; give log(p / (1 - p))"
    guess = "likelihood ratios, magnitudes or unsigned integers" if low >= 0 else "log-probabilities"
    return f"all have one sign, as {guess} do; give log P(1) / P(0), which is negative for a likely 0"


def other_convention(decided: np.ndarray, sent: np.ndarray, qam: Qam) -> Convention | None:
    """The labelling that the indices `decided` follow, unless it is ours or they follow none."""
    decided = decided.ravel()
    sent = sent.ravel()
    given, true = (2.0 * qam.bits_of(symbols) - 1 for symbols in (decided, sent))
    agreement = given.T @ true / len(sent)
    beyond_chance = max(_LEAST_CORRELATION, 4 / math.sqrt(len(sent)))
    strongest = np.abs(agreement).max(1)
    own = agreement.diagonal()
    if (strongest - np.abs(own)).max() > beyond_chance:
        places = places_in_3gpp(qam.bits)
        standard = agreement[places, np.arange(qam.bits)]
        if (strongest[places] + standard).max() < beyond_chance:
            return Convention.THREE_GPP
        if (strongest[places] - standard).max() < beyond_chance:
            return Convention.THREE_GPP_INVERTED
        return Convention.OTHER
    if own.min() < -beyond_chance:
        return Convention.INVERTED if own.max() < beyond_chance / 2 else Convention.OTHER
    return Convention.OTHER if _better_relabelled(decided, sent, qam.order) else None


def _better_relabelled(decided: np.ndarray, sent: np.ndarray, order: int) -> bool:
    """The labels are fitted on half of the symbols and tried on the others."""
    wrong = np.mean(decided != sent)
    if wrong < 0.4 or len(sent) < 16 * order:
        return False
    from scipy.optimize import linear_sum_assignment

    seen = np.bincount(decided[::2].astype(int) * order + sent[::2], minlength=order**2).reshape(order, order)
    return bool(np.mean(linear_sum_assignment(seen, maximize=True)[1][decided[1::2]] != sent[1::2]) < wrong / 2)

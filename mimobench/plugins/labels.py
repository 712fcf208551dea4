"""Recognise answers that are right in another convention."""

import math

import numpy as np

from mimobench.signal.qam import Qam

FLIPPED, RELABELLED = "flipped", "relabelled"
OUR_LABELS = "the upper bits are the Gray code of the real level and the lower ones that of the imaginary, ascending"
_LEAST_CORRELATION = 0.15


def other_convention(decided: np.ndarray, sent: np.ndarray, qam: Qam) -> str | None:
    """FLIPPED if every bit of the indices `decided` is inverted, RELABELLED if they follow another labelling."""
    decided, sent = decided.ravel(), sent.ravel()
    given, true = (2.0 * qam.bits_of(symbols) - 1 for symbols in (decided, sent))
    agreement, beyond_chance = given.T @ true / len(sent), max(_LEAST_CORRELATION, 4 / math.sqrt(len(sent)))
    own = agreement.diagonal()
    if (np.abs(agreement).max(1) - np.abs(own)).max() > beyond_chance:
        return RELABELLED
    if own.min() < -beyond_chance:
        return FLIPPED if own.max() < beyond_chance / 2 else RELABELLED
    return RELABELLED if _better_relabelled(decided, sent, qam.order) else None


def _better_relabelled(decided: np.ndarray, sent: np.ndarray, order: int) -> bool:
    """The labels are fitted on half of the symbols and tried on the others."""
    wrong = np.mean(decided != sent)
    if wrong < 0.4 or len(sent) < 16 * order:
        return False
    from scipy.optimize import linear_sum_assignment

    seen = np.bincount(decided[::2].astype(int) * order + sent[::2], minlength=order**2).reshape(order, order)
    return bool(np.mean(linear_sum_assignment(seen, maximize=True)[1][decided[1::2]] != sent[1::2]) < wrong / 2)

"""The loop of `joint`, for one slot."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy.special import entr, expit

from mimobench.receivers.joint import constants
from mimobench.receivers.joint.detector import Feedback, SoftDetector
from mimobench.receivers.joint.symbols import Equations
from mimobench.receivers.windows import Window
from mimobench.slots.decoding import decode_words
from mimobench.slots.transmitter import Transmitter

_MOST_LLR = 20.0
_MOST_PRIOR = 15.0


class Estimates(Protocol):
    """The channels of one window's data elements."""

    equations: Equations

    def estimate_again(self, feedback: Feedback) -> None: ...


def run_loop(
    transmitter: Transmitter,
    detector: SoftDetector,
    windows: Sequence[Window],
    starts: Iterator[Sequence[Estimates]],
    passes: int,
) -> np.ndarray:
    """LLRs (data elements, users, bits). Those of a user who has passed the CRC are certain.

    `starts` gives new estimates of every window, for the first pass and for each time that the loop starts again.
    """
    qam = transmitter.mcs.qam
    users = transmitter.users
    elements = transmitter.grid.data_elements
    places = np.arange(elements).reshape(-1, transmitter.grid.subcarriers)
    llrs = np.zeros((users, elements, qam.bits), np.float32)
    feedback = Feedback(np.zeros(users, bool), np.zeros((users, elements), np.complex64), np.zeros_like(llrs))
    doubts: list[float] = []
    estimates = next(starts)
    for remaining in reversed(range(passes)):
        open_users = np.flatnonzero(~feedback.passed)
        for window, estimate in zip(windows, estimates, strict=True):
            seen = feedback.at(places[:, window.seen].ravel())
            if doubts:
                estimate.estimate_again(seen)
            found = detector.llrs(estimate.equations, seen).reshape(len(open_users), len(places), -1, qam.bits)
            llrs[open_users[:, None, None], places[:, window.kept]] = found[:, :, window.inner]
        llrs.clip(-_MOST_LLR, _MOST_LLR, out=llrs)
        decoded = decode_words(transmitter, ~feedback.passed[None], llrs[open_users], constants.DECODER_ITERATIONS)
        extrinsic = detector.fitted.feedback_scale * (decoded.llrs - llrs[open_users])
        feedback.prior[open_users] = extrinsic.clip(-_MOST_PRIOR, _MOST_PRIOR)
        if decoded.passed.any():
            passing = open_users[decoded.passed]
            symbols = _encoded(transmitter, passing, decoded.messages[decoded.passed])
            feedback.passed[passing] = True
            feedback.symbols[passing] = qam.points[symbols]
            llrs[passing] = np.where(qam.bits_of(symbols), _MOST_LLR, -_MOST_LLR)
        doubts.append(float(expit(-np.abs(decoded.llrs[~decoded.passed])).sum()))
        if feedback.passed.all():
            break
        if _has_stalled(doubts):
            if not (remaining and _is_overconfident(llrs[~feedback.passed], transmitter)):
                break
            if not (estimates := next(starts, ())):
                break
            feedback.prior[:] = 0
            doubts.clear()
    return llrs.swapaxes(0, 1)


def _encoded(transmitter: Transmitter, users: np.ndarray, messages: np.ndarray) -> np.ndarray:
    """The symbols (users, elements) of some users' messages. A word may pass its CRC with wrong parity bits."""
    everyone = np.zeros((1, transmitter.users, messages.shape[1]), np.uint8)
    everyone[0, users] = messages
    return transmitter.encode(everyone)[0].T[users]


def _has_stalled(doubts: list[float]) -> bool:
    """`doubts` are the numbers of wrong bits that the decoder has expected after each pass."""
    earlier = doubts[: -constants.PATIENCE]
    return bool(earlier) and min(doubts[-constants.PATIENCE :]) > (1 - constants.LEAST_PROGRESS) * min(earlier)


def _is_overconfident(llrs: np.ndarray, transmitter: Transmitter) -> bool:
    """Whether the LLRs (users, elements, bits) of a user who has failed would be ample, were they true."""
    wrong = expit(-np.abs(llrs))
    information = 1 - (entr(wrong) + entr(1 - wrong)).mean((1, 2)) / np.log(2)
    code_rate = transmitter.block.message_bits / transmitter.block.coded_bits
    # Above rate 3/4 the margin shrinks with what is left to one bit, or no LLRs could pass it.
    return bool(information.max() > code_rate + constants.OVERCONFIDENCE * min(1, 4 * (1 - code_rate)))

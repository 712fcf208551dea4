"""The block error rate of the 5G LDPC code."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from mimobench.coding.feedback import decode_with_feedback
from mimobench.coding.words import ScrambledWords, wrong_words
from mimobench.scoring.measures.base import LLR_LIMIT, Answers, Feedback, Measure, Shape, Words
from mimobench.slots.decoding import decode_slots, decode_words
from mimobench.slots.transmitter import Transmitter

DEFAULT_CODE_RATE = 0.75


def _for_decoder(llrs: np.ndarray, scale: float) -> np.ndarray:
    return (scale * llrs).clip(-LLR_LIMIT, LLR_LIMIT)


def _in_groups(values: np.ndarray, answers: Answers, words: Words, count: int) -> np.ndarray:
    """From (rows, vectors, users, bits) to the first `count` spans of a word, (count, elements, users, bits)."""
    by_channel = values.reshape(len(answers.channels), -1, *values.shape[2:])
    return by_channel[: count * words.channels].reshape(count, -1, *values.shape[2:])


def _wrong_after_one_pass(answers: Answers, words: Words, count: int) -> np.ndarray:
    by_word = np.moveaxis(_for_decoder(_in_groups(answers.evidence, answers, words, count), answers.llr_scale), 2, 1)
    wrong = wrong_words(by_word.reshape(count * by_word.shape[1], -1), words.code_rate, seed=answers.channels.start)
    return wrong.reshape(count, -1)


def _wrong_after_feedback(answers: Answers, words: Words, count: int) -> np.ndarray:
    feedback = answers.feedback
    assert feedback is not None and answers.llrs is not None

    def detect(groups: np.ndarray, prior: np.ndarray) -> np.ndarray:
        channels = (groups[:, None] * words.channels + np.arange(words.channels)).ravel()
        llrs = feedback.ask(channels, prior.reshape(len(channels), -1, *prior.shape[2:]))
        return _for_decoder(llrs.reshape(prior.shape), answers.llr_scale)

    sent = ScrambledWords(_in_groups(answers.qam.bits_of(answers.sent), answers, words, count), words.code_rate)
    first = _for_decoder(_in_groups(answers.llrs, answers, words, count), answers.llr_scale)
    return sent.wrong(decode_with_feedback(first, detect, sent.decode, feedback.passes))


def decode_received(
    transmitter: Transmitter, llrs: np.ndarray, scale: float = 1.0, feedback: Feedback | None = None
) -> np.ndarray:
    """The messages that the scorer makes of some slots' LLRs."""
    first = _for_decoder(llrs, scale)
    if feedback is None:
        return decode_slots(transmitter, first).messages

    def detect(slots: np.ndarray, prior: np.ndarray) -> np.ndarray:
        return _for_decoder(feedback.ask(slots, prior), scale)

    return decode_with_feedback(first, detect, partial(decode_words, transmitter), feedback.passes)


def _wrong_words(answers: Answers, words: Words, count: int) -> np.ndarray:
    """(count, users)."""
    if blocks := answers.blocks:
        messages = decode_received(blocks.transmitter, answers.soft_values, answers.llr_scale, answers.feedback)
        return (messages != blocks.messages).any(2)
    if answers.feedback:
        return _wrong_after_feedback(answers, words, count)
    return _wrong_after_one_pass(answers, words, count)


class BlockErrorRate(Measure):
    name = "bler"
    title = "BLER"
    meaning = "Block error rate"
    default_target = 0.1
    columns = ("codewords", "block_errors")  # in the first row that a word covers
    soft = decodes = True

    def count(self, answers: Answers) -> dict[str, np.ndarray]:
        rows, _, users = answers.sent.shape
        codewords = np.zeros(rows, int)
        errors = np.zeros(rows, int)
        words = answers.words
        # Channels that are left over make no word, since words of two lengths would mix two codes.
        if words and (count := len(answers.channels) // words.channels):
            word_rows = words.channels * rows // len(answers.channels)
            wrong = _wrong_words(answers, words, count)
            codewords[: count * word_rows : word_rows] = users
            errors[: count * word_rows : word_rows] = wrong.sum(1)
        return {"codewords": codewords, "block_errors": errors}

    def outcomes(self, counts: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        return counts["block_errors"], counts["codewords"]

    def burst(self, counts: np.ndarray, shape: Shape) -> int:
        """All users' words can fail with one drop. The more drops a word spans, the less they fail together."""
        spanned = len(np.unique(counts["unit"])) / np.count_nonzero(counts["codewords"])
        return math.ceil(shape.users / math.sqrt(max(spanned, 1)))

    def enough(self, totals: Mapping[str, float], shape: Shape) -> bool:
        return totals["block_errors"] >= 500

    def details(self, counts: np.ndarray, shape: Shape) -> dict[str, Any]:
        return {name: int(counts[name].sum()) for name in self.columns}

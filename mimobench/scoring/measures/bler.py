"""The block error rate of the 5G LDPC code."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mimobench.coding.feedback import decode_with_feedback
from mimobench.coding.words import ScrambledWords, wrong_words
from mimobench.scoring.measures.base import LLR_LIMIT, Answers, Measure, Shape, Words

DEFAULT_CODE_RATE = 0.75


def _for_decoder(llrs: np.ndarray, words: Words) -> np.ndarray:
    return (words.llr_scale * llrs).clip(-LLR_LIMIT, LLR_LIMIT)


def _in_groups(values: np.ndarray, answers: Answers, words: Words, count: int) -> np.ndarray:
    """From (rows, vectors, users, bits) to the first `count` spans of a word, (count, elements, users, bits)."""
    by_channel = values.reshape(len(answers.channels), -1, *values.shape[2:])
    return by_channel[: count * words.channels].reshape(count, -1, *values.shape[2:])


def _wrong_after_one_pass(answers: Answers, words: Words, count: int) -> np.ndarray:
    by_word = np.moveaxis(_for_decoder(_in_groups(answers.evidence, answers, words, count), words), 2, 1)
    wrong = wrong_words(by_word.reshape(count * by_word.shape[1], -1), words.code_rate, seed=answers.channels.start)
    return wrong.reshape(count, -1)


def _wrong_after_feedback(answers: Answers, words: Words, count: int) -> np.ndarray:
    feedback = answers.feedback
    assert feedback is not None and answers.llrs is not None

    def detect(groups: np.ndarray, prior: np.ndarray) -> np.ndarray:
        channels = (groups[:, None] * words.channels + np.arange(words.channels)).ravel()
        llrs = feedback.ask(channels, prior.reshape(len(channels), -1, *prior.shape[2:]))
        return _for_decoder(llrs.reshape(prior.shape), words)

    sent = ScrambledWords(_in_groups(answers.qam.bits_of(answers.sent), answers, words, count), words.code_rate)
    first = _for_decoder(_in_groups(answers.llrs, answers, words, count), words)
    return sent.wrong(decode_with_feedback(first, detect, sent.decode, feedback.passes))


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
            wrong = (_wrong_after_feedback if answers.feedback else _wrong_after_one_pass)(answers, words, count)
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

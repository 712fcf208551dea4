"""The block error rate of the 5G LDPC code."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mimobench.coding.words import wrong_words
from mimobench.scoring.measures.base import LLR_LIMIT, Answers, Measure, Shape

DEFAULT_CODE_RATE = 0.75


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
            evidence = (words.llr_scale * answers.evidence[: count * word_rows]).clip(-LLR_LIMIT, LLR_LIMIT)
            by_word = np.moveaxis(evidence.reshape(count, -1, users, answers.qam.bits), 2, 1)
            wrong = wrong_words(by_word.reshape(count * users, -1), words.code_rate, seed=answers.channels.start)
            codewords[: count * word_rows : word_rows] = users
            errors[: count * word_rows : word_rows] = wrong.reshape(count, users).sum(1)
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

"""The block error rate of the 5G LDPC code. A word is one user's bits in one block, through a fixed interleaver.

The stored bits are random, so they are read as a scrambled codeword: a message is drawn and encoded, and the LLRs'
signs are turned to match it. With the all-zero word, a detector that answered zeros would pass.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from mimobench.coding.ldpc import Code
from mimobench.scoring.measures.base import Answers, Measure, Shape

DEFAULT_CODE_RATE = 0.75


@lru_cache(4)
def code_for(bits: int, code_rate: float) -> Code:
    return Code(bits, round(code_rate * bits))


@lru_cache(4)
def _interleaver(bits: int) -> np.ndarray:
    return np.random.Philox(key=bits).random_raw(bits).argsort(kind="stable")


class BlockErrorRate(Measure):
    name, title, meaning, default_target = "bler", "BLER", "Block error rate", 0.1
    columns = ("codewords", "block_errors")  # a block's, in its first row
    soft = True

    def count(self, answers: Answers) -> dict[str, np.ndarray]:
        codewords, errors = np.zeros((2, len(answers.sent)), int)
        if answers.code_rate:
            from mimobench.coding.decoder import decode  # imports numba

            evidence = np.moveaxis(answers.evidence, 2, 0).reshape(answers.sent.shape[2], -1)
            code = code_for(evidence.shape[1], answers.code_rate)
            messages = (np.random.Philox(key=answers.seed).random_raw((len(evidence), code.k)) & 1).astype(np.uint8)
            llrs = evidence[:, _interleaver(code.n)] * (np.float32(2) * code.encode(messages) - 1)
            codewords[0], errors[0] = len(messages), (decode(code, llrs) != messages).any(1).sum()
        return {"codewords": codewords, "block_errors": errors}

    def outcomes(self, counts: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        return counts["block_errors"], counts["codewords"]

    def burst(self, counts: np.ndarray, shape: Shape) -> int:
        """All of a block's words can fail with one drop. The more drops a word spans, the less they fail together."""
        spanned = len(np.unique(counts["unit"])) / np.count_nonzero(counts["codewords"])
        return math.ceil(shape.users / math.sqrt(max(spanned, 1)))

    def enough(self, totals: Mapping[str, float], shape: Shape) -> bool:
        return totals["block_errors"] >= 500

    def details(self, counts: np.ndarray, shape: Shape) -> dict[str, Any]:
        return {name: int(counts[name].sum()) for name in self.columns}

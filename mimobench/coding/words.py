"""Words of the 5G code on bits that were sent uncoded: the scrambler, the interleaver and the code.

A dataset's bits are random, so they are read as a scrambled codeword: a message is drawn and encoded, and the LLRs'
signs are turned to match it. With the all-zero word, a detector that answered zeros would pass.
"""

import hashlib
from functools import lru_cache

import numpy as np

from mimobench.coding.feedback import SoftDecisions
from mimobench.coding.ldpc import ITERATIONS, Code
from mimobench.errors import MimobenchError


@lru_cache(4)
def code_for(bits: int, code_rate: float) -> Code:
    code = Code(bits, round(code_rate * bits))
    if not code.decodes_perfect_llrs(ITERATIONS):
        raise MimobenchError(
            f"at --code-rate {code_rate:g}, the 5G code cannot decode a word of {bits:,} bits even from perfect LLRs, "
            "since too few parity bits are sent to recover the punctured ones; lower the rate, or use longer words"
        )
    return code


@lru_cache(4)
def _interleaver(bits: int) -> np.ndarray:
    return np.random.Philox(key=bits).random_raw(bits).argsort(kind="stable")


def _messages(count: int, code: Code, seed: int) -> np.ndarray:
    return (np.random.Philox(key=seed).random_raw((count, code.k)) & 1).astype(np.uint8)


def wrong_words(evidence: np.ndarray, code_rate: float, seed: int) -> np.ndarray:
    """Whether each word (W, bits) decodes wrongly, from finite LLRs that are signed so that positive is right."""
    from mimobench.coding.decoder import decode  # imports numba

    code = code_for(evidence.shape[1], code_rate)
    messages = _messages(len(evidence), code, seed)
    signs = np.float32(2) * code.encode(messages) - 1
    return (decode(code, evidence[:, _interleaver(code.n)] * signs) != messages).any(1)


class ScrambledWords:
    """The words in the sent `bits` (groups, elements, users, bits), for a loop that feeds the decoder back.

    `decode` knows the scrambler alone, as a receiver would. A prior betrays the scrambler's signs, so a detector that
    could draw the messages for itself would learn the sent bits. They are therefore seeded by those bits.
    """

    def __init__(self, bits: np.ndarray, code_rate: float) -> None:
        groups, _, users, _ = bits.shape
        by_word = np.moveaxis(bits, 2, 1).reshape(groups * users, -1).astype(np.uint8)
        self._code = code_for(by_word.shape[1], code_rate)
        seed = int.from_bytes(hashlib.sha256(by_word.tobytes()).digest()[:8], "little")
        messages = _messages(len(by_word), self._code, seed)
        flips = by_word[:, _interleaver(self._code.n)] ^ self._code.encode(messages)
        self._scrambler = (1 - np.float32(2) * flips).reshape(groups, users, -1)
        self._messages = messages.reshape(groups, users, -1)

    def decode(self, words: np.ndarray, llrs: np.ndarray) -> SoftDecisions:
        """For the words in a mask (groups, users). There is no CRC, so a word passes if it meets every check."""
        from mimobench.coding.decoder import posterior_llrs  # imports numba

        order = _interleaver(self._code.n)
        scrambler = self._scrambler[words]
        decoded = posterior_llrs(self._code, llrs.reshape(len(llrs), -1)[:, order] * scrambler)
        posterior = np.empty_like(decoded.llrs)
        posterior[:, order] = decoded.llrs * scrambler
        return SoftDecisions(decoded.messages, posterior.reshape(llrs.shape), decoded.checks_met)

    def wrong(self, messages: np.ndarray) -> np.ndarray:
        """Whether each of the decoded `messages` (groups, users, message bits) differs from the one that was sent."""
        return (messages != self._messages).any(2)

"""Words of the 5G code on bits that were sent uncoded: the scrambler, the interleaver and the code.

A dataset's bits are random, so they are read as a scrambled codeword: a message is drawn and encoded, and the LLRs'
signs are turned to match it. With the all-zero word, a detector that answered zeros would pass.
"""

from functools import lru_cache

import numpy as np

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


def wrong_words(evidence: np.ndarray, code_rate: float, seed: int) -> np.ndarray:
    """Whether each word (W, bits) decodes wrongly, from finite LLRs that are signed so that positive is right."""
    from mimobench.coding.decoder import decode  # imports numba

    code = code_for(evidence.shape[1], code_rate)
    messages = (np.random.Philox(key=seed).random_raw((len(evidence), code.k)) & 1).astype(np.uint8)
    signs = np.float32(2) * code.encode(messages) - 1
    return (decode(code, evidence[:, _interleaver(code.n)] * signs) != messages).any(1)

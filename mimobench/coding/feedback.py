"""Feed a decoder back to a detector.

The loop knows nothing of how words lie in a set. Its LLRs are (groups, elements, users, bits), where a group is what
is detected apart from the rest, such as a slot, and has one word for each user.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

# The decoder's extrinsic LLRs are overconfident, since its graph has cycles. Fitted by fitting/fit_feedback.py.
FEEDBACK_SCALE = 0.8
# The prior of a bit whose word has passed. It is finite, so that a detector may add it to other numbers.
CERTAIN_LLR = 60.0


class SoftDecisions(NamedTuple):
    """What a decoder makes of W words."""

    messages: np.ndarray  # (W, message bits)
    llrs: np.ndarray  # (W, elements, bits): the posterior of the bits as they were sent
    passed: np.ndarray  # (W,), by a test that needs no knowledge of the sent message


# From the indices of some groups and their priors, to their extrinsic LLRs, finite and as the decoder should get them.
Detect: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
# From a mask (groups, users) of some words and their LLRs (W, elements, bits), in the mask's order.
Decode: TypeAlias = Callable[[np.ndarray, np.ndarray], SoftDecisions]


def decode_with_feedback(
    llrs: np.ndarray, detect: Detect, decode: Decode, passes: int, scale: float = FEEDBACK_SCALE
) -> np.ndarray:
    """The messages (groups, users, message bits) after `passes`, of which the first gave `llrs`.

    A word that has passed keeps its message, and is fed back as certain. A group of such words is not detected again.
    """
    by_word = np.moveaxis(llrs, 2, 1).astype(np.float32, order="C")
    priors = np.zeros_like(by_word)
    open_words = np.ones(by_word.shape[:2], bool)
    decisions = decode(open_words, by_word[open_words])
    messages = decisions.messages.reshape(*open_words.shape, -1).copy()
    for _ in range(passes - 1):
        certain = CERTAIN_LLR * np.sign(decisions.llrs)
        extrinsic = scale * (decisions.llrs - by_word[open_words])
        priors[open_words] = np.where(decisions.passed[:, None, None], certain, extrinsic)
        open_words[open_words.nonzero()] = ~decisions.passed
        groups = np.flatnonzero(open_words.any(1))
        if not len(groups):
            break
        prior = np.ascontiguousarray(np.moveaxis(priors[groups], 1, 2))
        by_word[groups] = np.moveaxis(detect(groups, prior), 2, 1)
        decisions = decode(open_words, by_word[open_words])
        messages[open_words] = decisions.messages
    return messages

"""Flooding sum-product decoding, sixteen words at a time.

Messages are likelihood ratios P(1) / P(0), not their logarithms, so an edge costs two divisions and no exp or log.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mimobench.coding.ldpc import ITERATIONS, Code
from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    address,
    aligned_zeros,
    helper,
    lane_max,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_positive,
)

# The nearest that single precision gets to 1. It limits a check's message to an LLR of about 17.
_MOST_SURE = 1 - 2.0**-23
# Keeps a variable's running product within single precision. That is an LLR of 60.
_MOST_RATIO = 1e26
_MAX_DEGREE = 19


@helper
def _pass_checks(
    starts: np.ndarray, edges: np.ndarray, old: Pointer, new: Pointer, messages: Pointer, spare: Pointer
) -> Lanes:
    """Multiply each check's messages into `new`. Returns 1 in the lanes where the signs of `old` break a check."""
    broken, before = splat(0.0), spare + _MAX_DEGREE * LANES
    for check in range(len(starts) - 1):
        first, degree = starts[check], starts[check + 1] - starts[check]
        product = parity = splat(1.0)
        for edge in range(degree):
            total, own = load(old, edges[first + edge]), load(messages, (first + edge) * LANES)
            balance = (own - total) / (own + total)  # P(0) - P(1), with this check's own message taken out
            store(spare, edge * LANES, balance)
            store(before, edge * LANES, product)
            product, parity = product * balance, parity * where_positive(total - 1.0, -1.0, 1.0)
        broken, after = maximum(broken, 0.0 - parity), splat(_MOST_SURE)
        for edge in range(degree - 1, -1, -1):
            others, place = load(before, edge * LANES) * after, edges[first + edge]
            message, after = (1.0 - others) / (1.0 + others), after * load(spare, edge * LANES)
            store(messages, (first + edge) * LANES, message)
            store(new, place, minimum(_MOST_RATIO, maximum(1 / _MOST_RATIO, load(new, place) * message)))
    return broken


@kernel
def _decode(
    starts: np.ndarray, edges: np.ndarray, ratios: np.ndarray, messages: np.ndarray, spare: np.ndarray, iterations: int
) -> None:
    """`ratios` has the channel's in row 0 and gets the result in row 1. A word that meets every check is left alone."""
    channel, result, old, new = address(ratios[0]), address(ratios[1]), address(ratios[2]), address(ratios[3])
    open_words, end = splat(1.0), ratios.shape[1] * LANES
    messages.fill(1)
    for at in range(0, end, LANES):
        for row in (result, old, new):
            store(row, at, load(channel, at))
    for _ in range(iterations):
        open_words = open_words * _pass_checks(starts, edges, old, new, address(messages), address(spare))
        if lane_max(open_words) == 0:
            break
        for at in range(0, end, LANES):
            store(result, at, where_positive(open_words, load(new, at), load(result, at)))
            store(old, at, load(channel, at))
        old, new = new, old


@lru_cache(4)
def _graph(code: Code) -> tuple[np.ndarray, np.ndarray]:
    degrees = np.repeat([row.shape[1] for row in code.rows], code.lifting)[: code.checks]
    starts = np.r_[0, degrees.cumsum()]
    return starts, (np.concatenate([row.ravel() for row in code.rows])[: starts[-1]] * LANES).astype(np.int32)


class Decoded(NamedTuple):
    messages: np.ndarray  # (W, k)
    llrs: np.ndarray  # (W, n): the posterior of each sent bit, within +-60
    checks_met: np.ndarray  # (W,), bool


def _posterior_ratios(code: Code, llrs: np.ndarray, iterations: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Some of the words, and their ratios (variables, words), which the next step overwrites."""
    starts, edges = _graph(code)
    variables = code.first_parity + code.checks
    ratios = aligned_zeros(4, variables, LANES)
    messages = aligned_zeros(len(edges), LANES)
    spare = aligned_zeros(2, _MAX_DEGREE, LANES)
    distinct = len(np.unique(code.sent))
    for start in range(0, len(llrs), LANES):
        words = llrs[start : start + LANES].T
        channel = np.zeros((variables, LANES), np.float32)
        for copy in range(0, code.n, distinct):
            channel[code.sent[copy : copy + distinct], : words.shape[1]] += words[copy : copy + distinct]
        channel[code.k : code.first_parity] = -np.inf
        np.exp(channel.clip(-np.log(_MOST_RATIO), np.log(_MOST_RATIO)), out=ratios[0])
        _decode(starts, edges, ratios, messages, spare, iterations)
        yield slice(start, start + LANES), ratios[1, :, : words.shape[1]]


def decode(code: Code, llrs: np.ndarray, iterations: int = ITERATIONS) -> np.ndarray:
    """Messages (W, k) from finite LLRs (W, n), which are log P(1) / P(0)."""
    messages = np.empty((len(llrs), code.k), np.uint8)
    for words, ratios in _posterior_ratios(code, llrs, iterations):
        messages[words] = (ratios[: code.k] > 1).T
    return messages


def posterior_llrs(code: Code, llrs: np.ndarray, iterations: int = ITERATIONS) -> Decoded:
    """The messages of `decode`, with the posterior LLRs of the sent bits and whether their signs meet every check.

    A word stops at the iteration at which it meets them, so its posterior is less sure than that fact warrants.
    """
    decoded = Decoded(
        np.empty((len(llrs), code.k), np.uint8), np.empty(llrs.shape, np.float32), np.empty(len(llrs), bool)
    )
    for words, ratios in _posterior_ratios(code, llrs, iterations):
        decoded.messages[words] = (ratios[: code.k] > 1).T
        decoded.llrs[words] = np.log(ratios[code.sent]).T
        decoded.checks_met[words] = _checks_met(code, ratios)
    return decoded


def _checks_met(code: Code, ratios: np.ndarray) -> np.ndarray:
    starts, edges = _graph(code)
    # One bit of an integer for each word, so that one sum serves them all.
    lanes = 1 << np.arange(ratios.shape[1], dtype=np.uint16)
    bits = (ratios > 1) @ lanes
    broken = np.bitwise_or.reduce(np.bitwise_xor.reduceat(bits[edges // LANES], starts[:-1]))
    # LLRs of zero would otherwise read as the all-zero word, which meets every check.
    undecided = (ratios[: code.k] == 1).any(0)
    return (broken & lanes == 0) & ~undecided

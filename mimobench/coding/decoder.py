"""Flooding sum-product decoding, sixteen words at a time. A word that is done makes way for the next.

Messages are likelihood ratios P(1) / P(0), not their logarithms, so an edge costs two divisions and no exp or log.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mimobench.coding.ldpc import ITERATIONS, Code
from mimobench.kernels.cache import kernel
from mimobench.kernels.shuffles import flip_sign
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    address,
    aligned_zeros,
    helper,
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
_WORDS_AT_ONCE = 256


@helper
def _pass_checks(
    starts: np.ndarray, edges: np.ndarray, old: Pointer, new: Pointer, messages: Pointer, spare: Pointer, fresh: Lanes
) -> Lanes:
    """Multiply each check's messages into `new`. Returns 1 in the lanes where the signs of `old` break a check.

    The lanes in which `fresh` is 1 have a new word, so their `messages` count as 1.
    """
    broken, before = splat(0.0), spare + _MAX_DEGREE * LANES
    for check in range(len(starts) - 1):
        first, degree = starts[check], starts[check + 1] - starts[check]
        product = parity = splat(1.0)
        for edge in range(degree):
            total = load(old, edges[np.uintp(first + edge)])
            own = where_positive(fresh, 1.0, load(messages, (first + edge) * LANES))
            balance = (own - total) / (own + total)  # P(0) - P(1), with this check's own message taken out
            store(spare, edge * LANES, balance)
            store(before, edge * LANES, product)
            product, parity = product * balance, flip_sign(parity, 1.0 - total)
        broken, after = maximum(broken, 0.0 - parity), splat(_MOST_SURE)
        for edge in range(degree - 1, -1, -1):
            others, place = load(before, edge * LANES) * after, edges[np.uintp(first + edge)]
            message, after = (1.0 - others) / (1.0 + others), after * load(spare, edge * LANES)
            store(messages, (first + edge) * LANES, message)
            store(new, place, minimum(_MOST_RATIO, maximum(1 / _MOST_RATIO, load(new, place) * message)))
    return broken


@kernel
def _decode(
    starts: np.ndarray,
    edges: np.ndarray,
    words: np.ndarray,
    iterations: int,
    lanes: np.ndarray,
    messages: np.ndarray,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    """From the channel's ratios `words` (W, variables) to the posterior's `out` (W, variables or fewer).

    A word stops once it meets every check. `lanes` (3, variables, lanes) and the next two are scratch.
    """
    channel, old, new = address(lanes[0]), address(lanes[1]), address(lanes[2])
    fresh, broken = address(spare[-1]), address(spare[-2])
    held = np.empty(LANES, np.intp)  # each lane's word, or -1
    done = np.empty(LANES, np.intp)  # its iterations
    for lane in range(LANES):
        held[lane] = -1
    taken = 0
    while True:
        busy = False
        for lane in range(LANES):
            fresh[lane] = held[lane] < 0
            if held[lane] < 0 and taken < len(words):
                word = address(words[taken])
                for variable in range(words.shape[1]):
                    channel[variable * LANES + lane] = new[variable * LANES + lane] = word[variable]
                held[lane] = taken
                done[lane] = 0
                taken += 1
            busy |= held[lane] >= 0
        if not busy:
            return
        old, new = new, old
        for at in range(0, words.shape[1] * LANES, LANES):
            store(new, at, load(channel, at))
        store(broken, 0, _pass_checks(starts, edges, old, new, address(messages), address(spare), load(fresh, 0)))
        for lane in range(LANES):
            done[lane] += 1
            if held[lane] >= 0 and (broken[lane] == 0 or done[lane] >= iterations):
                source = old if broken[lane] == 0 else new
                result = address(out[held[lane]])
                for variable in range(out.shape[1]):
                    result[variable] = source[variable * LANES + lane]
                held[lane] = -1


@lru_cache(4)
def _graph(code: Code) -> tuple[np.ndarray, np.ndarray]:
    """Where each check's edges start, and each edge's variable as an offset. Filler bits are known, and have none."""
    degrees = np.repeat([row.shape[1] for row in code.rows], code.lifting)[: code.checks]
    starts = np.r_[0, degrees.cumsum()]
    variables = np.concatenate([row.ravel() for row in code.rows])[: starts[-1]]
    unknown = (variables < code.k) | (variables >= code.first_parity)
    return np.r_[0, unknown.cumsum()][starts], (variables[unknown] * LANES).astype(np.uint32)


class Decoded(NamedTuple):
    messages: np.ndarray  # (W, k)
    llrs: np.ndarray  # (W, n): the posterior of each sent bit, within +-60
    checks_met: np.ndarray  # (W,), bool


@lru_cache(4)
def _runs(code: Code) -> list[tuple[slice, slice]]:
    """Stretches of a word, each with the neighbouring variables that it carries."""
    edges = np.r_[0, np.flatnonzero(np.diff(code.sent) != 1) + 1, code.n]
    return [(slice(start, end), slice(code.sent[start], code.sent[end - 1] + 1)) for start, end in pairwise(edges)]


def _posterior_ratios(code: Code, llrs: np.ndarray, iterations: int, count: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Some of the words, and the ratios (words, `count`) of their first variables."""
    starts, edges = _graph(code)
    variables = code.first_parity + code.checks
    lanes = aligned_zeros(3, variables, LANES)
    lanes[:] = 1
    messages = aligned_zeros(len(edges), LANES)
    spare = aligned_zeros(2 * _MAX_DEGREE + 2, LANES)
    for start in range(0, len(llrs), _WORDS_AT_ONCE):
        words = llrs[start : start + _WORDS_AT_ONCE]
        channel = np.zeros((len(words), variables), np.float32)
        for bits, carried in _runs(code):
            channel[:, carried] += words[:, bits]
        np.exp(channel.clip(-math.log(_MOST_RATIO), math.log(_MOST_RATIO), out=channel), out=channel)
        ratios = np.empty((len(words), count), np.float32)
        _decode(starts, edges, channel, iterations, lanes, messages, spare, ratios)
        yield slice(start, start + _WORDS_AT_ONCE), ratios


def decode(code: Code, llrs: np.ndarray, iterations: int = ITERATIONS) -> np.ndarray:
    """Messages (W, k) from finite LLRs (W, n), which are log P(1) / P(0)."""
    messages = np.empty((len(llrs), code.k), np.uint8)
    for words, ratios in _posterior_ratios(code, llrs, iterations, code.k):
        messages[words] = ratios > 1
    return messages


def posterior_llrs(code: Code, llrs: np.ndarray, iterations: int = ITERATIONS) -> Decoded:
    """The messages of `decode`, with the posterior LLRs of the sent bits and whether their signs meet every check.

    A word stops at the iteration at which it meets them, so its posterior is less sure than that fact warrants.
    """
    decoded = Decoded(
        np.empty((len(llrs), code.k), np.uint8), np.empty(llrs.shape, np.float32), np.empty(len(llrs), bool)
    )
    for words, ratios in _posterior_ratios(code, llrs, iterations, code.first_parity + code.checks):
        decoded.messages[words] = ratios[:, : code.k] > 1
        for bits, carried in _runs(code):
            decoded.llrs[words, bits] = np.log(ratios[:, carried])
        decoded.checks_met[words] = _checks_met(code, ratios)
    return decoded


def _checks_met(code: Code, ratios: np.ndarray) -> np.ndarray:
    starts, edges = _graph(code)
    # One bit of a byte for each word, so that one sum serves eight.
    bits = np.packbits(ratios > 1, axis=0)
    broken = np.bitwise_or.reduce(np.bitwise_xor.reduceat(bits[:, edges // LANES], starts[:-1], axis=1), axis=1)
    # LLRs of zero would otherwise read as the all-zero word, which meets every check.
    undecided = (ratios[:, : code.k] == 1).any(1)
    return (np.unpackbits(broken, count=len(ratios)) == 0) & ~undecided

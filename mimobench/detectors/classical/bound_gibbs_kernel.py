"""Gibbs sampling of sixteen vectors on one channel at once, each in a lane of its own."""

import numpy as np

from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    add_product,
    address,
    exp,
    helper,
    load,
    maximum,
    splat,
    store,
    subtract_product,
    where_positive,
)


@helper
def _fill_uniforms(streams: np.ndarray, uniforms: np.ndarray) -> None:
    """Two rows of numbers between 0 and 1 from each step of a lane's SplitMix64 generator."""
    for row in range(0, len(uniforms), 2):
        for lane in range(LANES):
            streams[lane] += np.uint64(0x9E3779B97F4A7C15)
            word = streams[lane]
            word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            word ^= word >> np.uint64(31)
            uniforms[row, lane] = _as_uniform(word >> np.uint64(32))
            uniforms[row + 1, lane] = _as_uniform(word)


@helper
def _as_uniform(word: np.uint64) -> np.float32:
    """From its lowest 23 bits."""
    return (np.float32(np.int32(word & np.uint64(0x7FFFFF))) + np.float32(0.5)) * np.float32(2.0**-23)


@helper
def _draw_step(pull: Lanes, stiffness: float, lowest: Lanes, uniform: Lanes, sums: np.ndarray) -> Lanes:
    """A step d, from `lowest` up, with a probability in proportion to exp(2 pull d - stiffness d^2)."""
    side = len(sums)
    scratch = address(sums)
    top = splat(0.0)
    for index in range(side):
        step = lowest + index
        logit = step * subtract_product(pull + pull, stiffness, step)
        store(scratch, index * LANES, logit)
        top = maximum(top, logit)
    total = splat(0.0)
    for index in range(side):
        total = total + exp(load(scratch, index * LANES) - top)
        store(scratch, index * LANES, total)
    drawn = lowest
    for index in range(side - 1):
        drawn = drawn + where_positive(uniform * total - load(scratch, index * LANES), 1.0, 0.0)
    return drawn


@helper
def _count(sent: np.ndarray, steps: np.ndarray, counts: np.ndarray) -> None:
    users = len(sent) // 2
    for user in range(users):
        for lane in range(LANES):
            real = np.uint32(sent[user, lane] + steps[user, lane])
            imaginary = np.uint32(sent[users + user, lane] + steps[users + user, lane])
            counts[lane, user, real, imaginary] += 1


@kernel
def count_states(
    coupling: np.ndarray,
    pulls: np.ndarray,
    sent: np.ndarray,
    sweeps: int,
    turns: np.ndarray,
    streams: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Count each user's two levels (lanes, Nt, levels, levels) in the sent state and in the one after each sweep.

    The state `sent` + d (K, lanes) weighs exp(2 pulls' d - d' coupling d). A lane goes back to the sent state after
    its number of sweeps in `turns`. `streams` seed the lanes' random numbers.
    """
    size = len(coupling)
    steps = np.zeros((size, LANES), np.float32)
    uniforms = np.empty((2 * size, LANES), np.float32)
    sums = np.empty((counts.shape[2], LANES), np.float32)
    _count(sent, steps, counts)
    for sweep in range(sweeps):
        for lane in range(LANES):
            if turns[lane] == sweep:
                for component in range(size):
                    steps[component, lane] = 0
        _fill_uniforms(streams, uniforms)
        state = address(steps)
        # There and back. The last component is drawn once, since a second draw would only replace the first.
        for visit in range(2 * size - 1):
            component = min(visit, 2 * size - 2 - visit)
            row = address(coupling) + component * size
            at = component * LANES
            store(state, at, splat(0.0))
            even = splat(0.0)
            odd = splat(0.0)
            for other in range(0, size, 2):
                even = add_product(even, row[other], load(state, other * LANES))
                odd = add_product(odd, row[other + 1], load(state, (other + 1) * LANES))
            pull = load(address(pulls), at) - even - odd
            lowest = 0.0 - load(address(sent), at)
            uniform = load(address(uniforms), visit * LANES)
            store(state, at, _draw_step(pull, row[component], lowest, uniform, sums))
        _count(sent, steps, counts)

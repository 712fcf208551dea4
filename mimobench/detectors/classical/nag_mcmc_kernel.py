"""The chains of `nag_mcmc`, one in each lane. Real and imaginary parts alternate."""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.common import side_by_side
from mimobench.kernels.cache import kernel
from mimobench.kernels.denoising import nearest_level
from mimobench.kernels.products import LINEAR, Product, multiply, whole_number
from mimobench.kernels.shuffles import transpose
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    absolute,
    add_product,
    address,
    aligned_zeros,
    helper,
    lane_max,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where_positive,
)

_CURRENT, _PROPOSED, _BEST, _DRAWN, _MOVED = range(5)


class Chains(NamedTuple):
    """What `nag_mcmc` has worked out and drawn. All but the last are complex64."""

    H: np.ndarray  # (C, Nr, Nt)
    descent: np.ndarray  # (C, Nt, Nt): the gradient moves take x to descent x + offset
    shape: np.ndarray  # (C, Nt, Nt)
    y: np.ndarray  # (C, V, Nr)
    offset: np.ndarray  # (C, V, Nt)
    start: np.ndarray  # (C, V, Nt)
    normals: np.ndarray  # (steps, C, V, chains, Nt)
    allowances: np.ndarray  # (steps, C, V, chains): a proposal is taken if its cost rises by less


class _Scratch(NamedTuple):
    matrices: np.ndarray  # (2 Nr + 2 K, K): the real forms of -H, descent and shape
    state: np.ndarray  # (5, K, lanes)
    residuals: np.ndarray  # (2 Nr, lanes)
    by_level: np.ndarray  # (K, levels or 0, lanes)
    numbers: np.ndarray  # (2, lanes)


@helper
def _write_real_form(out: Pointer, matrix: np.ndarray, sign: float) -> None:
    rows, columns = matrix.shape
    source = address(matrix)
    for row in range(rows):
        upper = out + 4 * row * columns
        lower = upper + 2 * columns
        for at in range(0, 2 * columns, 2):
            upper[at] = lower[at + 1] = sign * source[2 * row * columns + at]
            lower[at] = sign * source[2 * row * columns + at + 1]
            upper[at + 1] = -lower[at]


@helper
def _affine(out: Pointer, matrix: Pointer, rows: int, users: int, x: Pointer, bias: Pointer, bias_step: int) -> None:
    width = whole_number(LANES)
    multiply(
        Product(
            out,
            matrix,
            users,
            whole_number(1),
            x,
            rows,
            users,
            width,
            bias,
            bias_step,
            out,
            False,
            whole_number(LINEAR),
        )
    )


@helper
def _judge(scratch: _Scratch, y: Pointer, levels: np.ndarray, idle: Lanes) -> Lanes:
    """The cost of the proposals, which is also noted for their levels. It is infinite in the `idle` lanes."""
    users = scratch.state.shape[1]
    proposed = address(scratch.state[_PROPOSED])
    residuals = address(scratch.residuals)
    _affine(residuals, address(scratch.matrices), len(scratch.residuals), users, proposed, y, whole_number(1))
    cost = idle
    for at in range(0, scratch.residuals.size, LANES):
        cost = add_product(cost, load(residuals, at), load(residuals, at))
    side = scratch.by_level.shape[1]
    for k in range(users):
        least = address(scratch.by_level) + k * side * LANES
        for index in range(side):
            elsewhere = absolute(load(proposed, k * LANES) - levels[index]) - (levels[1] - levels[0]) / 2
            store(least, index * LANES, minimum(load(least, index * LANES), where_positive(elsewhere, np.inf, cost)))
    return cost


@helper
def _walk(chains: Chains, scratch: _Scratch, place: tuple[int, int, int], levels: np.ndarray, spread: float) -> Lanes:
    """The sixteen chains from `place`, a channel, vector and chain. Returns the cost of each one's best candidate."""
    channel, vector, first = place
    count = min(LANES, chains.normals.shape[3] - first)
    antennas = len(scratch.residuals)
    users = scratch.state.shape[1]
    current, proposed, best = (
        address(scratch.state[_CURRENT]),
        address(scratch.state[_PROPOSED]),
        address(scratch.state[_BEST]),
    )
    drawn, moved = address(scratch.state[_DRAWN]), address(scratch.state[_MOVED])
    descent = address(scratch.matrices[antennas])
    numbers = address(scratch.numbers)
    for lane in range(LANES):
        numbers[lane] = 0 if lane < count else np.inf
    idle = load(numbers, 0)
    for k in range(users):
        for row in (current, proposed, best):
            store(row, k * LANES, splat(address(chains.start[channel, vector])[k]))
    y = address(chains.y[channel, vector])
    cost = least = _judge(scratch, y, levels, idle)
    for step in range(len(chains.normals)):
        transpose(drawn, LANES, address(chains.normals[step, channel, vector, first]), users, count, users)
        _affine(moved, descent + users * users, users, users, drawn, address(scratch.numbers[1]), whole_number(0))
        _affine(proposed, descent, users, users, current, address(chains.offset[channel, vector]), whole_number(1))
        size = spread * maximum((levels[1] - levels[0]) / 2, sqrt(where_positive(idle, 0.0, cost) * (2 / antennas)))
        for at in range(0, users * LANES, LANES):
            store(proposed, at, nearest_level(add_product(load(proposed, at), size, load(moved, at)), levels))
        new = _judge(scratch, y, levels, idle)
        for lane in range(count):
            numbers[lane] = chains.allowances[step, channel, vector, first + lane]
        taken = load(numbers, 0) + (cost - new)
        for at in range(0, users * LANES, LANES):
            store(best, at, where_positive(least - new, load(proposed, at), load(best, at)))
            store(current, at, where_positive(taken, load(proposed, at), load(current, at)))
        least = minimum(least, new)
        cost = where_positive(taken, new, cost)
    return least


@kernel
def _sample(
    chains: Chains, scratch: _Scratch, levels: np.ndarray, spread: float, best: np.ndarray, costs: np.ndarray
) -> None:
    antennas = len(scratch.residuals)
    users, side = scratch.by_level.shape[:2]
    by_level = address(scratch.by_level)
    for channel in range(len(best)):
        _write_real_form(address(scratch.matrices), chains.H[channel], np.float32(-1))
        _write_real_form(address(scratch.matrices[antennas]), chains.descent[channel], np.float32(1))
        _write_real_form(address(scratch.matrices[antennas + users]), chains.shape[channel], np.float32(1))
        for vector in range(best.shape[1]):
            for at in range(0, scratch.by_level.size, LANES):
                store(by_level, at, splat(np.inf))
            least = np.inf
            for first in range(0, chains.normals.shape[3], LANES):
                store(address(scratch.numbers), 0, _walk(chains, scratch, (channel, vector, first), levels, spread))
                for lane in range(LANES):
                    if scratch.numbers[0, lane] < least or first + lane == 0:
                        least = scratch.numbers[0, lane]
                        for k in range(users):
                            address(best[channel, vector])[k] = scratch.state[_BEST, k, lane]
            for entry in range(users * side):
                address(costs[channel, vector])[entry] = -lane_max(0.0 - load(by_level, entry * LANES))


def compiled_chains(chains: Chains, levels: np.ndarray, spread: float, soft: bool) -> tuple[np.ndarray, np.ndarray]:
    """The best candidate, and with `soft` the least cost seen with each level of each component."""
    rx, tx = chains.H.shape[1:]
    side = len(levels) if soft else 0
    scratch = _Scratch(
        matrices=aligned_zeros(2 * rx + 4 * tx, 2 * tx),
        state=aligned_zeros(5, 2 * tx, LANES),
        residuals=aligned_zeros(2 * rx, LANES),
        by_level=aligned_zeros(2 * tx, side, LANES),
        numbers=aligned_zeros(2, LANES),
    )
    best = np.empty_like(chains.start)
    costs = np.empty((*best.shape[:2], 2 * tx, side), np.float32)
    _sample(chains, scratch, levels, spread, best, costs)
    return best, side_by_side(costs)

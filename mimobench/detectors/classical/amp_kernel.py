"""AMP and LAMA on the Gram matrix, one vector at a time. `amp` and `lama` have the equations."""

import numpy as np

from mimobench.detectors.classical.common import side_by_side
from mimobench.kernels.cache import kernel
from mimobench.kernels.denoising import TINY, posterior
from mimobench.kernels.products import multiply_row
from mimobench.kernels.simd import (
    LANES,
    Pointer,
    add_product,
    address,
    aligned_zeros,
    helper,
    lane_sum,
    load,
    maximum,
    minimum,
    splat,
    store,
)
from mimobench.kernels.systems import Systems, expand_gram, new_systems, place_matched, take_channel, take_lane

LIMIT = 1e6
# Rows of the state. The channel's are the first two: 1 for each component in use, and the Gram matrix's diagonal.
_USED, _POWER, _MATCHED, _MEAN, _VARIANCE, _X, _MEMORY, _PRODUCT = range(8)


@helper
def _denoise(state: Pointer, width: int, weights: int, levels: np.ndarray) -> float:
    """Put the posterior means in x, and return the sum of the variances, weighted by the row `weights`."""
    total = splat(0.0)
    for at in range(0, width, LANES):
        mean, variance = posterior(load(state, _MEAN * width + at), load(state, _VARIANCE * width + at), levels)
        store(state, _X * width + at, mean)
        total = add_product(total, variance * load(state, _USED * width + at), load(state, weights * width + at))
    return lane_sum(total)


@helper
def _amp(gram: np.ndarray, rows: np.ndarray, antennas: int, noise: float, levels: np.ndarray, iterations: int) -> None:
    """The memory is H'e."""
    state, width, total = address(rows), gram.shape[1], noise
    for at in range(0, width, LANES):
        matched = load(state, _MATCHED * width + at)
        store(state, _MEMORY * width + at, matched)
        store(state, _MEAN * width + at, matched)
        store(state, _VARIANCE * width + at, splat(noise))
    for _ in range(iterations - 1):
        interference = _denoise(state, width, _USED, levels) / antennas
        multiply_row(state + _PRODUCT * width, state + _X * width, address(gram), len(gram), width)
        for at in range(0, width, LANES):
            residual = load(state, _MATCHED * width + at) - load(state, _PRODUCT * width + at)
            residual = add_product(residual, interference / total, load(state, _MEMORY * width + at))
            store(state, _MEMORY * width + at, residual)
            store(state, _MEAN * width + at, load(state, _X * width + at) + residual)
            store(state, _VARIANCE * width + at, splat(noise + interference))
        total = noise + interference


@helper
def _lama(gram: np.ndarray, rows: np.ndarray, antennas: int, noise: float, levels: np.ndarray, iterations: int) -> None:
    """The memory is the previous x."""
    state, width, spread = address(rows), gram.shape[1], rows[_POWER, : len(gram)].sum() / (2 * antennas)
    for at in range(0, width, LANES):
        store(state, _MEMORY * width + at, splat(0.0))
        store(state, _MEAN * width + at, load(state, _MATCHED * width + at) / load(state, _POWER * width + at))
        store(state, _VARIANCE * width + at, (spread + noise) / load(state, _POWER * width + at))
    for _ in range(iterations):
        new_spread = (_denoise(state, width, _POWER, levels) / antennas + spread) / 2
        multiply_row(state + _PRODUCT * width, state + _X * width, address(gram), len(gram), width)
        for at in range(0, width, LANES):
            x, power = load(state, _X * width + at), load(state, _POWER * width + at)
            onsager = (load(state, _MEAN * width + at) - load(state, _MEMORY * width + at)) * (
                new_spread / (spread + noise)
            )
            z = x + (load(state, _MATCHED * width + at) - load(state, _PRODUCT * width + at)) / power + onsager
            store(state, _MEAN * width + at, minimum(LIMIT, maximum(-LIMIT, z)))
            store(
                state,
                _VARIANCE * width + at,
                ((new_spread + noise) / power + load(state, _VARIANCE * width + at)) * 0.5,
            )
            store(state, _MEMORY * width + at, x)
        spread = new_spread


@kernel
def _run(
    systems: Systems,
    gram: np.ndarray,
    state: np.ndarray,
    H: np.ndarray,
    y: np.ndarray,
    settings: tuple[float, np.ndarray, int],
    damped: bool,
    out: np.ndarray,
) -> None:
    users, spare = systems.users, address(systems.scratch)
    for channel in range(len(H)):
        take_channel(systems, address(H[channel]))
        expand_gram(systems, gram)
        for k in range(users):
            state[_USED, k], state[_POWER, k] = 1, max(gram[k, k], TINY)
        for vector in range(y.shape[1]):
            place_matched(systems, address(y[channel, vector]), spare, 0)
            take_lane(address(state[_MATCHED]), spare, users, 0)
            if damped:
                _lama(gram, state, 2 * y.shape[2], *settings)
            else:
                _amp(gram, state, 2 * y.shape[2], *settings)
            for k in range(users):
                out[0, channel, vector, k], out[1, channel, vector, k] = state[_MEAN, k], state[_VARIANCE, k]


def compiled_amp(
    H: np.ndarray, y: np.ndarray, noise: float, levels: np.ndarray, iterations: int, damped: bool
) -> tuple[np.ndarray, ...]:
    """Which vectors (C, V) overflowed, and the last mean and variance of each component. `damped` is LAMA."""
    systems = new_systems(*H.shape[1:])
    gram, state = (aligned_zeros(rows, systems.channel.shape[1]) for rows in (systems.users, 8))
    state[_POWER], out = 1, np.empty((2, *y.shape[:2], systems.users), np.float32)
    _run(systems, gram, state, H, y, (noise, levels, iterations), damped, out)
    return np.logical_not(np.isfinite(out).all((0, 3))), *map(side_by_side, out)

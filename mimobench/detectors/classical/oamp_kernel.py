"""OAMP with a factorisation in each layer, sixteen vectors at a time. `oamp` has the equations.

With C = (G + a I)^-1 and a = s / v, the filter is W = n C H' for n = K / tr(GC). Since s tr(C G C) is
v (tr(GC) - tr((GC)^2)), the squares cancel from t, which leaves t = v (1 - 2 theta + theta^2 n).
"""

import numpy as np

from mimobench.detectors.classical.common import side_by_side
from mimobench.kernels.cache import kernel
from mimobench.kernels.denoising import TINY, posterior
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    add_product,
    address,
    aligned_zeros,
    clear,
    helper,
    load,
    maximum,
    splat,
    store,
)
from mimobench.kernels.systems import (
    MAX_INFLATION,
    Systems,
    invert,
    load_vectors,
    multiply_gram,
    new_systems,
    solve,
    take_lane,
)

_MATCHED, _X, _MEAN, _VARIANCE, _DIAGONAL, _ENERGY = range(6)
# At this multiple of the mean eigenvalue W is a matched filter. Past it, tr(GC) = K - a tr C would lose its digits.
_MOST_LOAD = 2e3


@helper
def _layers(
    systems: Systems, state: np.ndarray, antennas: int, noise: float, levels: np.ndarray, gains: np.ndarray
) -> Lanes:
    matched, x, mean, diagonal = (
        address(state[_MATCHED]),
        address(state[_X]),
        address(state[_MEAN]),
        address(state[_DIAGONAL]),
    )
    users, end, inflation, trace = systems.users, systems.users * LANES, splat(0.0), splat(TINY)
    for row in range(_X, _MEAN + 1):
        clear(state[row])
    for i in range(users // 2):
        trace = add_product(trace, 2.0, load(address(systems.gram[i, i]), 0))
    for layer in range(len(gains)):
        gamma, theta, phi, xi = gains[layer]
        multiply_gram(systems, mean, x)
        energy = load(address(state[_ENERGY]), 0)
        for at in range(0, end, LANES):
            store(mean, at, load(matched, at) - load(mean, at))
            energy = energy - load(x, at) * (load(matched, at) + load(mean, at))
        error = maximum(noise * users / _MOST_LOAD / trace, (energy - antennas * noise) / trace)
        a, gain = noise / error, splat(0.0)
        for at in range(0, end, LANES):
            store(diagonal, at, a)
        inflation = inflation + invert(systems, diagonal)
        for at in range(0, end, LANES):
            gain = gain + (1.0 - a * load(address(systems.variance), at))
        solve(systems, mean)
        scale = users / gain
        t = maximum(TINY, error * ((1 - theta) ** 2 + theta * theta * (scale - 1.0)))
        for at in range(0, end, LANES):
            r = add_product(load(x, at), gamma * scale, load(mean, at))
            store(mean, at, r)
            store(x, at, phi * (posterior(r, t, levels)[0] - xi * r))
        store(address(state[_VARIANCE]), 0, t)
    return inflation


@kernel
def _oamp(
    systems: Systems,
    state: np.ndarray,
    H: np.ndarray,
    y: np.ndarray,
    settings: tuple[float, np.ndarray, np.ndarray],
    doubtful: np.ndarray,
    out: np.ndarray,
) -> None:
    for start in range(0, len(y), LANES):
        count = load_vectors(systems, H, y, start, address(state[_MATCHED]))
        for lane in range(count):
            received = address(y[start + lane])
            energy = 0.0
            for at in range(2 * y.shape[1]):
                energy += np.float64(received[at]) * received[at]
            state[_ENERGY, 0, lane] = energy
        store(address(state[_DIAGONAL]), 0, _layers(systems, state, 2 * y.shape[1], *settings))
        for lane in range(count):
            doubtful[start + lane] = not state[_DIAGONAL, 0, lane] < MAX_INFLATION
            for row in (_X, _MEAN, _VARIANCE):
                take_lane(address(out[row - _X, start + lane]), address(state[row]), systems.users, lane)


def compiled_oamp(
    H: np.ndarray, y: np.ndarray, noise: float, levels: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Which vectors (C, V) single precision cannot vouch for, and the last layer's estimates, r and t."""
    systems, flat = new_systems(*H.shape[1:]), y.reshape(-1, y.shape[2])
    doubtful, out = np.empty(len(flat), bool), np.empty((3, len(flat), systems.users), np.float32)
    _oamp(
        systems,
        aligned_zeros(6, systems.size, LANES),
        H,
        flat,
        (noise, levels, np.ascontiguousarray(gains)),
        doubtful,
        out,
    )
    x, mean, variance = map(side_by_side, out.reshape(3, *y.shape[:2], -1))
    # The residual's energy is a difference of terms as large as |y|^2, so that must not dwarf the noise.
    doubtful |= np.square(np.abs(flat)).mean(1) > 1e4 * noise
    return doubtful.reshape(y.shape[:2]), x, mean, variance[..., :1]

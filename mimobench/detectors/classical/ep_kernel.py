"""Expectation propagation, sixteen vectors at a time. `ep` has the equations."""

import numpy as np

from mimobench.kernels.simd import (
    LANES,
    Lanes,
    absolute,
    add_product,
    address,
    aligned_zeros,
    exp,
    helper,
    kernel,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_positive,
)
from mimobench.kernels.systems import (
    MAX_INFLATION,
    Systems,
    invert,
    new_systems,
    place_gram,
    place_matched,
    solve,
    take_channel,
)

LEAST_NOISE = 1e-12
LEAST_VARIANCE_RATIO = 1e-4


@helper
def _posterior(r: Lanes, t: Lanes, levels: np.ndarray) -> tuple[Lanes, Lanes]:
    nearest, gap = splat(levels[0]), absolute(r - levels[0])
    for index in range(1, len(levels)):
        distance = absolute(r - levels[index])
        nearest, gap = where_positive(gap - distance, levels[index], nearest), minimum(gap, distance)
    # Moments about the nearest level, so that a small variance is not lost in rounding.
    mass = first = second = splat(0.0)
    scale = 0.5 / t
    for index in range(len(levels)):
        offset = levels[index] - nearest
        weight = exp(minimum(0.0, scale * offset * (2.0 * (r - nearest) - offset)))
        mass, first, second = (
            mass + weight,
            add_product(first, weight, offset),
            add_product(second, weight * offset, offset),
        )
    first = first / mass
    return nearest + first, second / mass - first * first


@helper
def _iterate(
    systems: Systems, state: np.ndarray, noise: float, levels: np.ndarray, iterations: int, share: float
) -> None:
    """`precision` and `shift` are held times the noise variance, which keeps the matrix at the channel's scale."""
    matched, precision, shift, mean = address(state[0]), address(state[1]), address(state[2]), address(state[3])
    inflation, end = splat(0.0), systems.users * LANES
    for at in range(0, end, LANES):
        store(precision, at, splat(2 * noise))
        store(shift, at, splat(0.0))
    for _ in range(iterations):
        inflation = inflation + invert(systems, precision)
        for at in range(0, end, LANES):
            store(mean, at, load(matched, at) + load(shift, at))
        solve(systems, mean)
        for at in range(0, end, LANES):
            lam, g, mu, c = load(precision, at), load(shift, at), load(mean, at), load(address(systems.variance), at)
            cavity = c / maximum(LEAST_VARIANCE_RATIO / 2, 1.0 - lam * c)
            r, t = mu + cavity * (lam * mu - g), cavity * noise
            m, u = _posterior(r, t, levels)
            ratio = t / maximum(LEAST_VARIANCE_RATIO * t, u)
            step = where_positive(ratio - 1.0, share, 0.0)
            store(precision, at, lam + step * ((ratio - 1.0) / cavity - lam))
            store(shift, at, g + step * ((m * ratio - r) / cavity - g))
            store(mean, at, r)
    store(address(systems.scratch), 0, inflation)


@kernel
def _ep(
    systems: Systems,
    state: np.ndarray,
    H: np.ndarray,
    y: np.ndarray,
    settings: tuple[float, np.ndarray, int, float],
    out: np.ndarray,
    doubtful: np.ndarray,
) -> None:
    vectors, taken = len(y) // len(H), -1
    for start in range(0, len(y), LANES):
        count = min(LANES, len(y) - start)
        for lane in range(count):
            if (start + lane) // vectors != taken:
                taken = (start + lane) // vectors
                take_channel(systems, address(H[taken]))
            place_gram(systems, lane)
            place_matched(systems, address(y[start + lane]), address(state[0]), lane)
        _iterate(systems, state, *settings)
        for lane in range(count):
            doubtful[start + lane] = not systems.scratch[0, lane] < MAX_INFLATION
            estimate = address(out[start + lane])
            for user in range(systems.users):
                estimate[user] = state[3, user, lane]
        state[3].fill(0)


def compiled_ep(
    H: np.ndarray, y: np.ndarray, noise_var: float, levels: np.ndarray, iterations: int, damping: float
) -> tuple[np.ndarray, np.ndarray]:
    """The estimates (C, V, Nt), and which of them (C, V) single precision cannot vouch for."""
    systems, flat = new_systems(*H.shape[1:]), y.reshape(-1, y.shape[2])
    out, doubtful = np.empty((len(flat), H.shape[2]), np.complex64), np.empty(len(flat), bool)
    settings = (max(noise_var / 2, LEAST_NOISE), levels, iterations, 1.0 - damping)
    _ep(systems, aligned_zeros(4, systems.size, LANES), H, flat, settings, out, doubtful)
    return out.reshape(*y.shape[:2], -1), doubtful.reshape(y.shape[:2])

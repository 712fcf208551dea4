"""ADMIN: one inverse for each channel, and then all its vectors together. `admin` has the equations."""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.ordering_kernel import Ordering, invert_channel, new_ordering
from mimobench.kernels.cache import kernel
from mimobench.kernels.products import mix_rows
from mimobench.kernels.simd import LANES, address, aligned_zeros, clear, load, maximum, minimum, splat, store
from mimobench.kernels.systems import place_matched, take_lane

_VECTORS_AT_ONCE = 16


class Settings(NamedTuple):
    beta: float
    step: float
    outer: float
    iterations: int


@kernel
def _admin(
    ordering: Ordering,
    state: np.ndarray,
    H: np.ndarray,
    y: np.ndarray,
    settings: Settings,
    doubtful: np.ndarray,
    out: np.ndarray,
) -> None:
    users, width = ordering.inverse.shape
    matched, sides, x, dual = address(state[0]), address(state[1]), address(state[2]), address(state[3])
    zero = address(ordering.systems.zero)
    beta = splat(settings.beta)
    step = splat(settings.step)
    outer = splat(settings.outer)
    for channel in range(len(H)):
        doubtful[channel] = not invert_channel(ordering, address(H[channel]), settings.beta)
        for first in range(0, y.shape[1], _VECTORS_AT_ONCE):
            count = min(_VECTORS_AT_ONCE, y.shape[1] - first)
            clear(state[3])
            for vector in range(count):
                place_matched(ordering.systems, address(y[channel, first + vector]), address(ordering.matched), 0)
                take_lane(matched + vector * width, address(ordering.matched), users, 0)
            for at in range(0, count * width, LANES):
                store(sides, at, load(matched, at))
            for _ in range(settings.iterations):
                mix_rows(x, sides, width, address(ordering.inverse), (count, users, width), zero, zero, False)
                for at in range(0, count * width, LANES):
                    z = minimum(outer, maximum(0.0 - outer, load(x, at) + load(dual, at)))
                    store(dual, at, load(dual, at) + step * (load(x, at) - z))
                    store(sides, at, load(matched, at) + beta * (z - load(dual, at)))
            for vector in range(count):
                estimates = address(out[channel, first + vector])
                for k in range(users):
                    estimates[k] = x[vector * width + k]


def compiled_admin(H: np.ndarray, y: np.ndarray, settings: Settings) -> tuple[np.ndarray, ...]:
    """Which vectors (C, V) single precision cannot vouch for, and the estimates."""
    ordering = new_ordering(H.shape[1], H.shape[2], side=2)
    state = aligned_zeros(4, min(_VECTORS_AT_ONCE, y.shape[1]), ordering.inverse.shape[1])
    doubtful = np.empty(len(H), bool)
    out = np.empty((*y.shape[:2], H.shape[2]), np.complex64)
    _admin(ordering, state, H, y, settings, doubtful, out)
    return doubtful[:, None].repeat(y.shape[1], 1), out

"""Unbiased linear MMSE, or zero forcing if there is no load, sixteen channels at a time."""

import numpy as np

from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import LANES, address, aligned_zeros, clear, load, maximum, store
from mimobench.kernels.small_systems import lanes_for, load_small
from mimobench.kernels.systems import (
    MAX_INFLATION,
    Systems,
    invert,
    new_systems,
    place_gram,
    place_matched,
    solve,
    take_channel,
    take_lane,
)

_VECTORS_AT_ONCE = 64
_LEAST_GAIN = 1e-3


@kernel
def _mmse(
    systems: Systems,
    room: np.ndarray | None,
    H: np.ndarray,
    y: np.ndarray,
    loads: np.ndarray,
    sides: np.ndarray,
    out: np.ndarray,
    variances: np.ndarray,
    doubtful: np.ndarray,
) -> None:
    users, vectors, gains = systems.users, y.shape[1], address(systems.variance)
    spread = address(sides[vectors])
    for start in range(0, len(H), LANES):
        count = min(LANES, len(H) - start)
        if count < LANES:
            clear(sides)
        if room is not None:
            load_small(systems, room, address(H[start]), address(y[start]), count, address(sides))
        else:
            for lane in range(count):
                take_channel(systems, address(H[start + lane]))
                place_gram(systems, lane)
                for vector in range(vectors):
                    place_matched(systems, address(y[start + lane, vector]), address(sides[vector]), lane)
        inflation = invert(systems, address(loads))
        for at in range(0, users * LANES, LANES):
            store(spread, at, load(gains, at))
            store(gains, at, 1.0 - load(address(loads), at) * load(gains, at))
            store(spread, at, load(spread, at) / load(gains, at))
            # A tiny gain is the difference of two nearly equal numbers.
            inflation = maximum(MAX_INFLATION * _LEAST_GAIN / maximum(1e-20, load(gains, at)), inflation)
        store(address(systems.scratch), 0, inflation)
        for lane in range(count):
            doubtful[start + lane] = not systems.scratch[0, lane] < MAX_INFLATION
            for user in range(users // 2):
                address(variances[start + lane])[user] = spread[2 * user * LANES + lane]
        for vector in range(vectors):
            side = address(sides[vector])
            solve(systems, side)
            for at in range(0, users * LANES, LANES):
                store(side, at, load(side, at) / load(gains, at))
            for lane in range(count):
                take_lane(address(out[start + lane, vector]), side, users, lane)


def compiled_mmse(H: np.ndarray, y: np.ndarray, diagonal: float) -> tuple[np.ndarray, ...]:
    """Which vectors (C, V) single precision cannot vouch for, the estimates, and their variances over the noise's."""
    systems, variances = new_systems(*H.shape[1:]), np.empty((len(H), H.shape[2]), np.float32)
    loads, doubtful, pieces = aligned_zeros(systems.size, LANES), np.empty(len(H), bool), []
    loads += diagonal
    for start in range(0, y.shape[1], _VECTORS_AT_ONCE):
        part = np.ascontiguousarray(y[:, start : start + _VECTORS_AT_ONCE])
        pieces.append(np.empty((*part.shape[:2], H.shape[2]), np.complex64))
        sides = aligned_zeros(part.shape[1] + 1, systems.size, LANES)
        _mmse(systems, lanes_for(H, y), H, part, loads, sides, pieces[-1], variances, doubtful)
    return (
        doubtful[:, None].repeat(y.shape[1], 1),
        np.concatenate(pieces, 1),
        variances[:, None].repeat(y.shape[1], 1),
    )

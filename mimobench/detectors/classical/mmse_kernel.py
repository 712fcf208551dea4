"""Unbiased linear MMSE, sixteen channels at a time."""

import numpy as np

from mimobench.kernels.simd import LANES, address, aligned_zeros, kernel, load, maximum, store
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

_VECTORS_AT_ONCE = 64
_LEAST_GAIN = 1e-3


@kernel
def _mmse(
    systems: Systems,
    H: np.ndarray,
    y: np.ndarray,
    loads: np.ndarray,
    sides: np.ndarray,
    out: np.ndarray,
    doubtful: np.ndarray,
) -> None:
    users, vectors, gains = systems.users, y.shape[1], address(systems.variance)
    for start in range(0, len(H), LANES):
        count = min(LANES, len(H) - start)
        sides.fill(0)
        for lane in range(count):
            take_channel(systems, address(H[start + lane]))
            place_gram(systems, lane)
            for vector in range(vectors):
                place_matched(systems, address(y[start + lane, vector]), address(sides[vector]), lane)
        inflation = invert(systems, address(loads))
        for at in range(0, users * LANES, LANES):
            store(gains, at, 1.0 - load(address(loads), at) * load(gains, at))
            # A tiny gain is the difference of two nearly equal numbers.
            inflation = maximum(MAX_INFLATION * _LEAST_GAIN / maximum(1e-20, load(gains, at)), inflation)
        store(address(systems.scratch), 0, inflation)
        for lane in range(count):
            doubtful[start + lane] = not systems.scratch[0, lane] < MAX_INFLATION
        for vector in range(vectors):
            side = address(sides[vector])
            solve(systems, side)
            for at in range(0, users * LANES, LANES):
                store(side, at, load(side, at) / load(gains, at))
            for lane in range(count):
                estimate = address(out[start + lane, vector])
                for user in range(users):
                    estimate[user] = side[user * LANES + lane]


def compiled_mmse(H: np.ndarray, y: np.ndarray, noise_var: float) -> tuple[np.ndarray, np.ndarray]:
    """The estimates (C, V, Nt), and which of them (C, V) single precision cannot vouch for."""
    systems = new_systems(*H.shape[1:])
    loads, doubtful, pieces = aligned_zeros(systems.size, LANES), np.empty(len(H), bool), []
    loads += noise_var
    for start in range(0, y.shape[1], _VECTORS_AT_ONCE):
        part = np.ascontiguousarray(y[:, start : start + _VECTORS_AT_ONCE])
        pieces.append(np.empty((*part.shape[:2], H.shape[2]), np.complex64))
        _mmse(systems, H, part, loads, aligned_zeros(part.shape[1], systems.size, LANES), pieces[-1], doubtful)
    return np.concatenate(pieces, 1), doubtful[:, None].repeat(y.shape[1], 1)

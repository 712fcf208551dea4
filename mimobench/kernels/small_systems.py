"""H'H and H'y of sixteen small channels at once, one in each lane. On these it beats a matrix product for each."""

import numpy as np

from mimobench.kernels.shuffles import transpose
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    add_product,
    address,
    aligned_zeros,
    helper,
    load,
    splat,
    store,
    subtract_product,
)
from mimobench.kernels.systems import Systems

# Entries of a channel. Past this, sixteen of them leave the processor's first cache.
_MOST_ENTRIES = 256


def lanes_for(H: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """Room for `load_small`, if it suits channels (C, Nr, Nt) with vectors (C, V, Nr)."""
    rx, tx = H.shape[1:]
    return aligned_zeros(2 * rx * (tx + 1), LANES) if y.shape[1] == 1 and rx * tx <= _MOST_ENTRIES else None


@helper
def _dot(first: Pointer, first_step: int, second: Pointer, second_step: int, count: int) -> tuple[Lanes, Lanes]:
    """The sum of conj(first) second."""
    real = imag = more_real = more_imag = splat(0.0)
    for index in range(count):
        a, b = load(first, index * first_step), load(first, index * first_step + LANES)
        c, d = load(second, index * second_step), load(second, index * second_step + LANES)
        real = add_product(real, a, c)
        more_real = add_product(more_real, b, d)
        imag = add_product(imag, a, d)
        more_imag = subtract_product(more_imag, b, c)
    return real + more_real, imag + more_imag


@helper
def load_small(systems: Systems, room: np.ndarray, H: Pointer, y: Pointer, count: int, matched: Pointer) -> None:
    """Fill `systems.gram` and `matched` from `count` channels, each with one vector."""
    rx = len(systems.channel)
    users = systems.users
    channel = address(room)
    received = channel + rx * users * LANES
    transpose(channel, LANES, H, rx * users, count, rx * users)
    transpose(received, LANES, y, 2 * rx, count, 2 * rx)
    for i in range(0, users, 2):
        row = address(systems.gram) + i * (users // 2) * LANES
        for j in range(0, i + 2, 2):
            real, imag = _dot(channel + i * LANES, users * LANES, channel + j * LANES, users * LANES, rx)
            store(row, j * LANES, real)
            store(row, (j + 1) * LANES, imag)
        real, imag = _dot(channel + i * LANES, users * LANES, received, 2 * LANES, rx)
        store(matched, i * LANES, real)
        store(matched, (i + 1) * LANES, imag)

"""Despreading, and straight lines in frequency. `ls.Plan` describes the arguments."""

import numpy as np

from mimobench.kernels.cache import kernel


@kernel
def interpolate_cells(
    y: np.ndarray,
    symbols: np.ndarray,
    subcarriers: np.ndarray,
    despreading: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    share: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` (positions, subcarriers, antennas, users) from one slot's y."""
    positions, length, users, count, _ = despreading.shape
    antennas = y.shape[2]
    for position in range(positions):
        cells = np.zeros((users, count, antennas), np.complex64)
        for user in range(users):
            for cell in range(count):
                for member in range(2 * length):
                    weight = despreading[position, member // 2, user, cell, member % 2]
                    received = y[symbols[position, member // 2], subcarriers[user, cell, member % 2]]
                    for antenna in range(antennas):
                        cells[user, cell, antenna] += weight * received[antenna]
        for subcarrier in range(len(share)):
            for user in range(users):
                below = cells[user, lower[subcarrier, user]]
                above = cells[user, upper[subcarrier, user]]
                weight = share[subcarrier, user]
                for antenna in range(antennas):
                    value = below[antenna]
                    step = above[antenna] - value
                    out[position, subcarrier, antenna, user] = value + complex(weight * step.real, weight * step.imag)

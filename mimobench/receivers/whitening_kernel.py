"""Whiten each element against its own interference. `whitening` has the equations."""

import math

import numpy as np

from mimobench.kernels.cache import kernel


@kernel
def reject(values: np.ndarray, factor: np.ndarray) -> None:
    """In place on `values` (E, antennas, columns) and `factor` (E, antennas, rank), both complex64."""
    elements, antennas, rank = factor.shape
    columns = values.shape[2]
    overlaps = np.empty(columns + rank, np.complex64)
    for element in range(elements):
        both = values[element]
        own = factor[element]
        for step in range(rank):
            for column in range(columns + rank):
                overlaps[column] = 0
            for antenna in range(antennas):
                weight = own[antenna, step].conjugate()
                for column in range(columns):
                    overlaps[column] += weight * both[antenna, column]
                for column in range(step, rank):
                    overlaps[columns + column] += weight * own[antenna, column]
            grown = 1 + overlaps[columns + step].real
            share = np.float32(1 / (grown + math.sqrt(grown)))
            for antenna in range(antennas):
                weight = share * own[antenna, step]
                for column in range(columns):
                    both[antenna, column] -= weight * overlaps[column]
                for column in range(step + 1, rank):
                    own[antenna, column] -= weight * overlaps[columns + column]

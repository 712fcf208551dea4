"""The two passes over a slot's whole channel estimate, each of which costs more in NumPy or PyTorch than detection."""

import numpy as np

from mimobench.kernels.cache import kernel


@kernel
def mix(weights: np.ndarray, parts: np.ndarray, out: np.ndarray, first: int) -> None:
    """out[t, first + j] = the sum over i of weights[t, i] parts[i, j]."""
    for t in range(len(weights)):
        row = out[t, first : first + parts.shape[1]]
        for j in range(len(row)):
            row[j] = weights[t, 0] * parts[0, j]
        for i in range(1, len(parts)):
            weight = weights[t, i]
            if weight != 0:
                for j in range(len(row)):
                    row[j] += weight * parts[i, j]


@kernel
def gather_scaled(values: np.ndarray, rows: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    """out[e] = gains[e] values[rows[e]]."""
    for element in range(len(rows)):
        source = values[rows[element]]
        gain = gains[element]
        for j in range(len(source)):
            out[element, j] = gain * source[j]

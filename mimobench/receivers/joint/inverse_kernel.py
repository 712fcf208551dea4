"""The inverses of many small positive definite matrices."""

import numpy as np

from mimobench.kernels.cache import kernel

# So many matrices at a time stay in the processor's cache.
_AT_ONCE = 32


@kernel
def _invert(matrices: np.ndarray, diagonals: np.ndarray, out: np.ndarray) -> None:
    """The sweep operator on the lower triangle, which leaves the inverse's negative. The innermost loops vectorise."""
    size, count = diagonals.shape
    work = np.empty((size, size, _AT_ONCE))
    column = np.empty((size, _AT_ONCE))
    scaled = np.empty((size, _AT_ONCE))
    for start in range(0, count, _AT_ONCE):
        lanes = min(_AT_ONCE, count - start)
        for i in range(size):
            for j in range(i + 1):
                given = matrices[i, j, start:]
                for lane in range(lanes):
                    work[i, j, lane] = given[lane]
            added = diagonals[i, start:]
            for lane in range(lanes):
                work[i, i, lane] += added[lane]
        for k in range(size):
            for lane in range(lanes):
                work[k, k, lane] = 1 / work[k, k, lane]
            for i in range(size):
                for lane in range(lanes):
                    column[i, lane] = work[max(i, k), min(i, k), lane]
                for lane in range(lanes):
                    scaled[i, lane] = column[i, lane] * work[k, k, lane]
            for i in range(size):
                for j in range(i + 1):
                    for lane in range(lanes):
                        work[i, j, lane] -= scaled[i, lane] * column[j, lane]
            for i in range(size):
                for lane in range(lanes):
                    work[max(i, k), min(i, k), lane] = scaled[i, lane]
            for lane in range(lanes):
                work[k, k, lane] = -column[k, lane]
        for i in range(size):
            for j in range(size):
                result = out[i, j, start:]
                for lane in range(lanes):
                    result[lane] = -work[max(i, j), min(i, j), lane]


def loaded_inverses(matrices: np.ndarray, diagonals: np.ndarray, compiled: bool) -> np.ndarray:
    """The inverse of each of the real `matrices` (n, n, count) plus its one of the `diagonals` (n, count)."""
    if not compiled:
        loaded = matrices + np.eye(len(matrices))[..., None] * diagonals
        return np.linalg.inv(loaded.transpose(2, 0, 1)).transpose(1, 2, 0)
    out = np.empty(matrices.shape)
    _invert(np.ascontiguousarray(matrices, float), np.ascontiguousarray(diagonals, float), out)
    return out

"""Complex products on sixteen float32 numbers at a time.

Arrays are contiguous and (2, rows, columns), with the real parts first. Work runs on to the next multiple of sixteen
columns, so each needs that much room. Every lane is a sum of its own, and nothing is fused, so the width of the
processor's registers changes no bit. Without numba the lanes are NumPy arrays.
"""

from typing import Any

import numpy as np
from numba.extending import overload

from mimobench.channels.rays.elementary import inlined
from mimobench.kernels import simd
from mimobench.kernels.simd import LANES, Lanes


def _zeros() -> Lanes:
    return np.zeros(LANES, np.float32)


def _load(array: np.ndarray, part: int, row: int, column: int) -> Lanes:
    return array[part, row, column : column + LANES].copy()


def _store(array: np.ndarray, part: int, row: int, column: int, values: Lanes) -> None:
    array[part, row, column : column + LANES] = values


@overload(_zeros)
def _compiled_zeros() -> Any:
    def zeros() -> Lanes:
        return simd.splat(0.0)

    return zeros


@overload(_load)
def _compiled_load(array: np.ndarray, part: int, row: int, column: int) -> Any:
    def load(array: np.ndarray, part: int, row: int, column: int) -> Lanes:
        return simd.load(simd.address(array), (part * array.shape[1] + row) * array.shape[2] + column)

    return load


@overload(_store)
def _compiled_store(array: np.ndarray, part: int, row: int, column: int, values: Lanes) -> Any:
    def store(array: np.ndarray, part: int, row: int, column: int, values: Lanes) -> None:
        simd.store(simd.address(array), (part * array.shape[1] + row) * array.shape[2] + column, values)

    return store


@inlined
def multiply(values: np.ndarray, source: int, target: int, factors: np.ndarray, row: int, width: int) -> None:
    """Set the row `target` of `values` to its row `source` times a `row` of `factors`."""
    for column in range(0, width, LANES):
        real = _load(values, 0, source, column)
        imag = _load(values, 1, source, column)
        factor_real = _load(factors, 0, row, column)
        factor_imag = _load(factors, 1, row, column)
        _store(values, 0, target, column, real * factor_real - imag * factor_imag)
        _store(values, 1, target, column, real * factor_imag + imag * factor_real)


@inlined
def matrix_product(
    left: np.ndarray, right: np.ndarray, first: int, stop: int, width: int, out: np.ndarray, row: int, start: int
) -> None:
    """Write left[:, first:stop] @ right[first:stop, :width], flattened, into a `row` of `out` from `start` on.

    It overwrites up to fifteen more entries after those.
    """
    for index in range(left.shape[1]):
        for column in range(0, width, LANES):
            real = _zeros()
            imag = _zeros()
            for term in range(first, stop):
                left_real = left[0, index, term]
                left_imag = left[1, index, term]
                right_real = _load(right, 0, term, column)
                right_imag = _load(right, 1, term, column)
                real = real + (right_real * left_real - right_imag * left_imag)
                imag = imag + (right_imag * left_real + right_real * left_imag)
            _store(out, 0, row, start + index * width + column, real)
            _store(out, 1, row, start + index * width + column, imag)

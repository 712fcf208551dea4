"""Whiten one link at a time, with its K columns along the lanes. `whitening` has the equations.

Every matrix has rows of `width` floats, K rounded up to whole lanes, and is zero outside its K rows and columns.
Row i of a square link is zero before column K - 1 - i, and the products skip those zeros.
"""

import math

import numpy as np

from mimobench.kernels.simd import LANES, Pointer, add_product, helper, load, splat, store, subtract_product

# These are added to a diagonal before it is factored. They keep a singular matrix within single precision.
RELATIVE_LOAD = 1e-5
LEAST_LOAD = 1e-12
NOISE_DEVIATIONS = 3
_TILE = 4


@helper
def _whole_lanes_below(column: int) -> int:
    return max(column, 0) // LANES * LANES


@helper
def _add_tile(out: Pointer, left: Pointer, right: Pointer, width: int, start: int, stop: int, sign: float) -> None:
    """Add `sign` left' right to four rows and one set of lanes of `out`, summing over the rows `start` to `stop`."""
    first = second = third = fourth = splat(0.0)
    for at in range(start * width, stop * width, width):
        row = load(right, at)
        first = add_product(first, left[at], row)
        second = add_product(second, left[at + 1], row)
        third = add_product(third, left[at + 2], row)
        fourth = add_product(fourth, left[at + 3], row)
    store(out, 0, add_product(load(out, 0), sign, first))
    store(out, width, add_product(load(out, width), sign, second))
    store(out, 2 * width, add_product(load(out, 2 * width), sign, third))
    store(out, 3 * width, add_product(load(out, 3 * width), sign, fourth))


@helper
def clear(out: Pointer, count: int) -> None:
    for at in range(0, count, LANES):
        store(out, at, splat(0.0))


@helper
def copy(out: Pointer, source: Pointer, count: int) -> None:
    for at in range(0, count, LANES):
        store(out, at, load(source, at))


@helper
def _upper_product(out: Pointer, left: Pointer, right: Pointer, depth: int, users: int, width: int, link: bool) -> None:
    """The upper triangle of left' right. With `link`, both have the zeros of a square link."""
    clear(out, width * width)
    for row in range(0, users, _TILE):
        start = max(users - row - _TILE, 0) if link else 0
        for at in range(_whole_lanes_below(row), width, LANES):
            _add_tile(out + (row * width + at), left + row, right + at, width, start, depth, 1.0)


@helper
def _eliminate_row(matrix: Pointer, upper: Pointer, row: int, stop: int, start: int, width: int, scale: float) -> None:
    """Scale a row from column `start` on, and take it out of the rows up to `stop` by the entries of `upper`."""
    for at in range(start, width, LANES):
        store(matrix, row * width + at, load(matrix, row * width + at) * scale)
    for below in range(row + 1, stop):
        share = upper[row * width + below]
        for at in range(start, width, LANES):
            rest = subtract_product(load(matrix, below * width + at), share, load(matrix, row * width + at))
            store(matrix, below * width + at, rest)


@helper
def _factor(upper: Pointer, users: int, width: int, load_of_noise: float) -> None:
    """Load the diagonal, and replace the upper triangle by U, where U'U is the matrix. What lies below is undefined."""
    for row in range(users):
        upper[row * width + row] += RELATIVE_LOAD * upper[row * width + row] + load_of_noise + LEAST_LOAD
    for first in range(0, users, _TILE):
        start = _whole_lanes_below(first)
        stop = min(first + _TILE, users)
        for at in range(start, width, LANES):
            _add_tile(upper + (first * width + at), upper + first, upper + at, width, 0, first, -1.0)
        for row in range(first, stop):
            scale = np.float32(1) / math.sqrt(upper[row * width + row])
            _eliminate_row(upper, upper, row, stop, start, width, scale)


@helper
def _solve_link(matrix: Pointer, upper: Pointer, users: int, width: int) -> None:
    """Multiply a square link's matrix by the inverse of U'."""
    for first in range(0, users, _TILE):
        start = _whole_lanes_below(users - first - _TILE)
        stop = min(first + _TILE, users)
        for at in range(start, width, LANES):
            top = max(users - at - LANES, 0)
            _add_tile(matrix + (first * width + at), upper + first, matrix + at, width, top, first, -1.0)
        for row in range(first, stop):
            _eliminate_row(matrix, upper, row, stop, start, width, np.float32(1) / upper[row * width + row])


@helper
def _solve_vector(out: Pointer, vector: Pointer, upper: Pointer, users: int, width: int) -> None:
    """out = the inverse of U' times `vector`, which is used up."""
    for row in range(users):
        entry = vector[row] / upper[row * width + row]
        out[row] = entry
        for at in range(_whole_lanes_below(row), width, LANES):
            store(vector, at, subtract_product(load(vector, at), entry, load(upper, row * width + at)))


@helper
def transpose_link(out: Pointer, matrix: Pointer, users: int, width: int) -> None:
    """The transpose has the same zeros, and `out` must hold them already."""
    for row in range(users):
        for column in range(users - 1 - row, users):
            out[column * width + row] = matrix[row * width + column]


@helper
def square_matrix(out: Pointer, upper: Pointer, H: Pointer, antennas: int, users: int, width: int) -> None:
    """Write the matrix of the square link, and leave in `upper` what `square_vector` needs."""
    _upper_product(upper, H, H, antennas, users, width, np.bool_(False))
    _factor(upper, users, width, np.float32(0))
    for row in range(users):
        for column in range(row, users):
            out[(users - 1 - row) * width + column] = upper[row * width + column]


@helper
def square_vector(
    out: Pointer, spare: Pointer, upper: Pointer, H: Pointer, y: np.ndarray, users: int, width: int
) -> None:
    """Write the received vector of the square link. `spare` has two rows."""
    for at in range(0, width, LANES):
        matched = splat(0.0)
        for antenna in range(len(y)):
            matched = add_product(matched, y[antenna], load(H, antenna * width + at))
        store(spare, at, matched)
    _solve_vector(spare + width, spare, upper, users, width)
    for row in range(users):
        out[users - 1 - row] = spare[width + row]


@helper
def least_noise(received: Pointer, y: np.ndarray, users: int) -> float:
    """As `whitening.least_noise`, from y and the square link's vector."""
    spare_rows = len(y) - users
    if spare_rows <= 0:
        return 0.0
    unexplained = 0.0
    for antenna in range(len(y)):
        unexplained += np.float64(y[antenna]) ** 2
    for row in range(users):
        unexplained -= np.float64(received[row]) ** 2
    return unexplained / (spare_rows + NOISE_DEVIATIONS * math.sqrt(2 * spare_rows))


@helper
def whiten(
    out: Pointer, link: Pointer, variances: Pointer, noise_var: float, upper: Pointer, users: int, width: int
) -> None:
    """`link` has a square link's matrix, its transpose and its vector. `out` gets the whitened ones, laid out alike."""
    size = width * width
    for row in range(users):
        for at in range(row * width, (row + 1) * width, LANES):
            store(out, at, load(link, size + at) * variances[row])
    _upper_product(upper, out, link + size, users, users, width, np.bool_(True))
    _factor(upper, users, width, noise_var)
    clear(out + size, size + width)
    copy(out, link + 2 * size, width)
    _solve_vector(out + 2 * size, out, upper, users, width)
    copy(out, link, users * width)
    _solve_link(out, upper, users, width)
    transpose_link(out + size, out, users, width)

"""Sixteen systems (H'H + D) x = b at once, one in each lane. Real and imaginary parts alternate along x."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mimobench.kernels import simd
from mimobench.kernels.products import WIDE_REGISTERS, lower_gram, multiply_transposed
from mimobench.kernels.simd import (
    LANES,
    POINTER,
    Lanes,
    Pointer,
    add_product,
    address,
    aligned_zeros,
    helper,
    load,
    maximum,
    padded,
    splat,
    sqrt,
    store,
    subtract_product,
)

TILE = 4
# Without AVX-512 a whole tile does not fit in the registers, so it goes in four parts.
_PART, _PART_COLUMNS = (simd.VECTOR, TILE) if WIDE_REGISTERS else (ir.VectorType(ir.FloatType(), LANES // 2), TILE // 2)
# Past this ratio of a variance to its value without interference, single precision has too few digits left.
MAX_INFLATION = 1e4


class Systems(NamedTuple):
    users: int  # 2 Nt
    size: int  # that, rounded up to whole tiles
    channel: np.ndarray  # (Nr, padded 2 Nt)
    products: np.ndarray  # (padded 2 Nt + 2, padded 2 Nt): channel' channel (its lower half), then y' channel
    gram: np.ndarray  # (Nt, Nt, 2, lanes), the lower triangle
    factor: np.ndarray  # (2, size, size + 1, lanes): L, and the transpose of its inverse
    variance: np.ndarray  # (size, lanes), the diagonal of the inverse
    scratch: np.ndarray  # (size, lanes)
    zero: np.ndarray


def new_systems(rx: int, tx: int) -> Systems:
    size, width = -(-2 * tx // TILE) * TILE, padded(2 * tx)
    shapes = [
        (rx, width),
        (width + 2, width),
        (tx, tx, 2, LANES),
        (2, size, size + 1, LANES),
        (size, LANES),
        (size, LANES),
        (1,),
    ]
    return Systems(2 * tx, size, *(aligned_zeros(*shape) for shape in shapes))


@helper
def take_channel(systems: Systems, H: Pointer) -> None:
    rx, width = systems.channel.shape
    channel, zero, whole = address(systems.channel), address(systems.zero), systems.users // LANES * LANES
    for row in range(rx):
        for at in range(0, whole, LANES):
            store(channel, row * width + at, load(H, row * systems.users + at))
        for at in range(whole, systems.users):
            channel[row * width + at] = H[row * systems.users + at]
    lower_gram(address(systems.products), channel, rx, width, zero)


@helper
def place_gram(systems: Systems, lane: int) -> None:
    """Put the Gram matrix of the channel last taken into `lane`."""
    tx, width = systems.users // 2, systems.channel.shape[1]
    for i in range(tx):
        upper, out = address(systems.products) + 2 * i * width, address(systems.gram) + (2 * i * tx * LANES + lane)
        for j in range(0, 2 * i + 2, 2):
            out[j * LANES] = upper[j] + upper[width + j + 1]
            out[(j + 1) * LANES] = upper[j + 1] - upper[width + j]


@helper
def expand_gram(systems: Systems, gram: np.ndarray) -> None:
    """Write out the whole real Gram matrix (2 Nt, padded 2 Nt) of the channel last taken."""
    width, out = gram.shape[1], address(gram)
    for i in range(0, systems.users, 2):
        upper = address(systems.products) + i * width
        for j in range(0, i + 2, 2):
            real, imag = upper[j] + upper[width + j + 1], upper[j + 1] - upper[width + j]
            out[i * width + j] = out[(i + 1) * width + j + 1] = out[j * width + i] = out[(j + 1) * width + i + 1] = real
            out[(i + 1) * width + j] = out[j * width + i + 1] = imag
            out[i * width + j + 1] = out[(j + 1) * width + i] = -imag


@helper
def place_matched(systems: Systems, y: Pointer, out: Pointer, lane: int) -> None:
    """Put H'y, for the channel last taken, into `lane` of `out` (size, lanes)."""
    rx, width = systems.channel.shape
    parts, channel, zero = address(systems.products) + width * width, address(systems.channel), address(systems.zero)
    multiply_transposed(parts, y, 2, channel, (2, rx, width), zero)
    for k in range(0, systems.users, 2):
        out[k * LANES + lane] = parts[k] + parts[width + k + 1]
        out[(k + 1) * LANES + lane] = parts[width + k] - parts[k + 1]


@intrinsic
def _subtract_dots(_: Any, rows: Any, others: Any, step: Any, start: Any, stop: Any) -> Any:
    """rows[i, stop + j] -= sum of rows[i, k] others[j, k] over k in [start, stop), for a tile of i and j."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows, others, step, start, stop = values

        def place(row: int, column: Any) -> Any:
            return builder.add(builder.mul(step, step.type(row)), builder.mul(column, step.type(LANES)))

        for first_lane, first_column in product(range(0, LANES, _PART.count), range(0, TILE, _PART_COLUMNS)):
            own, other = (builder.gep(pointer, [step.type(first_lane)]) for pointer in (rows, others))
            columns = range(first_column, first_column + _PART_COLUMNS)
            cells = {(i, j): place(i, builder.add(stop, step.type(j))) for i in range(TILE) for j in columns}
            sums = {
                cell: cgutils.alloca_once_value(builder, simd.emit_load(builder, own, at, _PART))
                for cell, at in cells.items()
            }
            with cgutils.for_range_slice(builder, start, stop, step.type(1)) as (k, _):
                lefts = [builder.fneg(simd.emit_load(builder, own, place(i, k), _PART)) for i in range(TILE)]
                rights = {j: simd.emit_load(builder, other, place(j, k), _PART) for j in columns}
                for (i, j), total in sums.items():
                    builder.store(simd.emit_call(builder, "fmuladd", lefts[i], rights[j], builder.load(total)), total)
            for cell, at in cells.items():
                simd.emit_store(builder, own, at, builder.load(sums[cell]))

    return types.void(POINTER, POINTER, types.intp, types.intp, types.intp), generate


@helper
def _fill(systems: Systems) -> None:
    tx, step, lower = systems.users // 2, systems.factor.shape[2] * LANES, address(systems.factor)
    for i in range(tx):
        gram, row = address(systems.gram) + 2 * i * tx * LANES, lower + 2 * i * step
        for at in range(0, (2 * i + 2) * LANES, 2 * LANES):
            real, imag = load(gram, at), load(gram, at + LANES)
            store(row, at, real)
            store(row, at + LANES, 0.0 - imag)
            store(row, step + at, imag)
            store(row, step + at + LANES, real)


@helper
def _add_diagonal(systems: Systems, diagonal: Pointer) -> None:
    step, lower = systems.factor.shape[2] * LANES, address(systems.factor)
    for k in range(systems.size):
        row = lower + k * step
        if k < systems.users:
            store(row, k * LANES, load(row, k * LANES) + load(diagonal, k * LANES))
        else:
            for j in range(k + 1):
                store(row, j * LANES, splat(j == k))


@helper
def _factor_corner(corner: Pointer, step: int) -> None:
    """Cholesky of one tile, which leaves the reciprocals on its diagonal."""
    for i in range(TILE):
        for j in range(i + 1):
            value = load(corner, i * step + j * LANES)
            for k in range(j):
                value = subtract_product(value, load(corner, i * step + k * LANES), load(corner, j * step + k * LANES))
            store(
                corner,
                i * step + j * LANES,
                1.0 / sqrt(value) if i == j else value * load(corner, j * step + j * LANES),
            )


@helper
def _divide_by_corner(tile: Pointer, corner: Pointer, step: int) -> None:
    for i in range(TILE):
        for j in range(TILE):
            value = load(tile, i * step + j * LANES)
            for k in range(j):
                value = subtract_product(value, load(tile, i * step + k * LANES), load(corner, j * step + k * LANES))
            store(tile, i * step + j * LANES, value * load(corner, j * step + j * LANES))


@helper
def invert(systems: Systems, diagonal: Pointer) -> Lanes:
    """Factor H'H + diag(`diagonal`) and fill `variance`. Returns the worst inflation, or NaN."""
    _fill(systems)
    return invert_placed(systems, diagonal)


@helper
def invert_placed(systems: Systems, diagonal: Pointer) -> Lanes:
    """The same for any real symmetric matrix, whose lower triangle the caller has put in `factor[0]`."""
    _add_diagonal(systems, diagonal)
    size, step = systems.size, systems.factor.shape[2] * LANES
    lower, upper, variance = address(systems.factor), address(systems.factor) + size * step, address(systems.variance)
    for k in range(size):
        store(address(systems.scratch), k * LANES, load(lower, k * step + k * LANES))
        store(variance, k * LANES, splat(0.0))
    for column in range(0, size, TILE):
        panel, offset = lower + column * step, column * LANES
        _subtract_dots(panel, panel, step, 0, column)
        _factor_corner(panel + offset, step)
        for row in range(column + TILE, size, TILE):
            _subtract_dots(lower + row * step, panel, step, 0, column)
            _divide_by_corner(lower + (row * step + offset), panel + offset, step)
        # The same two steps turn the rows of the identity into those of the inverse's transpose.
        for row in range(0, column + TILE, TILE):
            tile = upper + (row * step + offset)
            for i in range(TILE):
                for j in range(TILE):
                    store(tile, i * step + j * LANES, splat(row + i == column + j))
            _subtract_dots(upper + row * step, panel, step, row, column)
            _divide_by_corner(tile, panel + offset, step)
            for i in range(TILE):
                total = load(variance, (row + i) * LANES)
                for j in range(TILE):
                    total = add_product(total, load(tile, i * step + j * LANES), load(tile, i * step + j * LANES))
                store(variance, (row + i) * LANES, total)
    worst = poison = splat(0.0)
    for k in range(systems.users):
        inflation = load(variance, k * LANES) * load(address(systems.scratch), k * LANES)
        worst, poison = maximum(worst, inflation), add_product(poison, 0.0, inflation)
    return worst + poison


@helper
def load_vectors(systems: Systems, H: np.ndarray, y: np.ndarray, start: int, matched: Pointer) -> int:
    """Put the vectors of `y` from `start` on, each with its channel, into the lanes. Returns how many."""
    vectors, count = len(y) // len(H), min(LANES, len(y) - start)
    for lane in range(count):
        if lane == 0 or (start + lane) % vectors == 0:
            take_channel(systems, address(H[(start + lane) // vectors]))
        place_gram(systems, lane)
        place_matched(systems, address(y[start + lane]), matched, lane)
    return count


@helper
def take_lane(out: Pointer, rows: Pointer, count: int, lane: int) -> None:
    for row in range(count):
        out[row] = rows[row * LANES + lane]


@helper
def multiply_gram(systems: Systems, out: Pointer, x: Pointer) -> None:
    """out = H'H x."""
    tx = systems.users // 2
    for i in range(tx):
        gram, own = address(systems.gram) + 2 * i * tx * LANES, 2 * i * LANES
        x_real, x_imag = load(x, own), load(x, own + LANES)
        real, imag = load(gram, own) * x_real, load(gram, own) * x_imag
        for at in range(0, own, 2 * LANES):
            a, b = load(gram, at), load(gram, at + LANES)
            real = subtract_product(add_product(real, a, load(x, at)), b, load(x, at + LANES))
            imag = add_product(add_product(imag, a, load(x, at + LANES)), b, load(x, at))
            store(out, at, add_product(add_product(load(out, at), a, x_real), b, x_imag))
            store(out, at + LANES, subtract_product(add_product(load(out, at + LANES), a, x_imag), b, x_real))
        store(out, own, real)
        store(out, own + LANES, imag)


@helper
def solve(systems: Systems, vector: Pointer) -> None:
    """Multiply `vector` (size, lanes) by the inverse, in place."""
    size, step, middle = systems.size, systems.factor.shape[2] * LANES, address(systems.scratch)
    upper = address(systems.factor) + size * step
    for k in range(size):
        store(middle, k * LANES, splat(0.0))
    for row in range(0, size, 2):
        top, bottom = upper + row * step, upper + (row + 1) * step
        first, second = load(vector, row * LANES), load(vector, (row + 1) * LANES)
        for at in range(row * LANES, size * LANES, LANES):
            store(
                middle, at, add_product(add_product(load(middle, at), first, load(top, at)), second, load(bottom, at))
            )
    for row in range(0, size, 2):
        top, bottom = upper + row * step, upper + (row + 1) * step
        first = second = splat(0.0)
        for at in range(row * LANES, size * LANES, LANES):
            first = add_product(first, load(top, at), load(middle, at))
            second = add_product(second, load(bottom, at), load(middle, at))
        store(vector, row * LANES, first)
        store(vector, (row + 1) * LANES, second)

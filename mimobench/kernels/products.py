"""Small matrix products, tiled to stay in registers. Row lengths are multiples of the lane count."""

from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mimobench.kernels import simd
from mimobench.kernels.simd import LANES, POINTER, VECTOR, Pointer, helper


def _has_wide_registers() -> bool:
    if numba.config.CPU_NAME is not None:
        return False
    return bool(llvmlite.binding.get_host_cpu_features().get("avx512f"))


# Only AVX-512 has the registers for twenty running sums of sixteen lanes.
WIDE_REGISTERS = _has_wide_registers()
_WIDE = 4 if WIDE_REGISTERS else 1
_DOT_ROWS = 5 if WIDE_REGISTERS else 1
_GRAM_ROWS = 8 if WIDE_REGISTERS else 4
# A literal would make numba compile `multiply` once more for each value.
whole_number: Any = np.int64
LINEAR, RELU, SQUASH = range(3)  # the last is x / sqrt(1 + x^2)


class Product(NamedTuple):
    """out = activation(A b + bias [+ addend]), where b, out and addend have rows of `width` floats."""

    out: Pointer
    a: Pointer  # A[i, k] = a[i a_row + k a_column]
    a_row: int
    a_column: int
    b: Pointer
    rows: int
    depth: int
    width: int
    bias: Pointer  # bias[i bias_step] goes to all of row i
    bias_step: int
    addend: Pointer
    added: bool
    activation: int


def _product_tile(rows: int, columns: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        job = Product(*cgutils.unpack_tuple(builder, values[0]))
        whole = values[1].type
        row_of = [builder.add(values[1], whole(row)) for row in range(rows)]
        column_of = [builder.add(values[2], whole(LANES * column)) for column in range(columns)]

        def entry(pointer: Any, offset: Any) -> Any:
            return simd.emit_splat(builder, builder.load(builder.gep(pointer, [offset])))

        starts = [entry(job.bias, builder.mul(row, job.bias_step)) for row in row_of]
        sums = [[cgutils.alloca_once_value(builder, start) for _ in column_of] for start in starts]
        with cgutils.for_range(builder, job.depth) as loop:
            b_row = builder.gep(job.b, [builder.mul(loop.index, job.width)])
            a_column = builder.gep(job.a, [builder.mul(loop.index, job.a_column)])
            rights = [simd.emit_load(builder, b_row, column) for column in column_of]
            for row, totals in zip(row_of, sums, strict=True):
                _emit_add_products(builder, totals, entry(a_column, builder.mul(row, job.a_row)), rights)
        cells = [
            (total, builder.add(builder.mul(row, job.width), column))
            for row, totals in zip(row_of, sums, strict=True)
            for column, total in zip(column_of, totals, strict=True)
        ]
        one, zero = ir.Constant(VECTOR, [1.0] * LANES), ir.Constant(VECTOR, None)

        def squash(value: Any, _: Any) -> Any:
            return builder.fdiv(
                value, simd.emit_call(builder, "sqrt", simd.emit_call(builder, "fmuladd", value, value, one))
            )

        finishes = [
            (job.added, lambda value, place: builder.fadd(value, simd.emit_load(builder, job.addend, place))),
            (
                builder.icmp_signed("==", job.activation, whole(RELU)),
                lambda value, _: simd.emit_maximum(builder, zero, value),
            ),
            (builder.icmp_signed("==", job.activation, whole(SQUASH)), squash),
        ]
        for wanted, finish in finishes:
            with builder.if_then(wanted):
                for total, place in cells:
                    builder.store(finish(builder.load(total), place), total)
        for total, place in cells:
            simd.emit_store(builder, job.out, place, builder.load(total))

    return intrinsic(lambda _, job, row, column: (types.void(job, types.intp, types.intp), generate))


def _emit_add_products(builder: Any, totals: list[Any], left: Any, rights: list[Any]) -> None:
    for total, right in zip(totals, rights, strict=True):
        builder.store(simd.emit_call(builder, "fmuladd", left, right, builder.load(total)), total)


_five_wide, _four_wide, _one_wide = (_product_tile(rows, _WIDE) for rows in (5, 4, 1))
_five_narrow, _four_narrow, _one_narrow = (_product_tile(rows, 1) for rows in (5, 4, 1))


@helper
def multiply(job: Product) -> None:
    column = 0
    while column < job.width:
        wide = column + _WIDE * LANES <= job.width
        row = 0
        while row < job.rows:
            if (job.rows - row) % 5 == 0:
                _five_wide(job, row, column) if wide else _five_narrow(job, row, column)
                row += 5
            elif job.rows - row >= 4:
                _four_wide(job, row, column) if wide else _four_narrow(job, row, column)
                row += 4
            else:
                _one_wide(job, row, column) if wide else _one_narrow(job, row, column)
                row += 1
        column += _WIDE * LANES if wide else LANES


@helper
def apply_layer(
    out: Pointer, layer: Pointer, source: Pointer, rows: int, depth: int, width: int, activation: int
) -> None:
    """`layer` is rows x (depth + 1), its last column the bias."""
    step = depth + 1
    multiply(
        Product(
            out, layer, step, 1, source, rows, depth, width, layer + depth, step, out, False, whole_number(activation)
        )
    )


@helper
def mix_rows(
    out: Pointer, rows: Pointer, step: int, matrix: Pointer, shape: Any, zeros: Pointer, addend: Pointer, added: bool
) -> None:
    """out = rows x matrix [+ addend], for a `shape` of (rows, depth, width) and rows that lie `step` apart."""
    count, depth, width = shape
    multiply(Product(out, rows, step, 1, matrix, count, depth, width, zeros, 0, addend, added, whole_number(LINEAR)))


@helper
def multiply_transposed(out: Pointer, a: Pointer, step: int, b: Pointer, shape: Any, zeros: Pointer) -> None:
    """out = a' b, for a `shape` of (rows, depth, width) and rows of a that lie `step` apart."""
    rows, depth, width = shape
    multiply(
        Product(out, a, 1, whole_number(step), b, rows, depth, width, zeros, 0, zeros, False, whole_number(LINEAR))
    )


@helper
def multiply_row(out: Pointer, row: Pointer, matrix: Pointer, depth: int, width: int) -> None:
    """out = row x matrix, for an even `depth`. Four running sums hide the latency that a single row exposes."""
    for at in range(0, width, 2 * LANES):
        other = min(at + LANES, width - LANES)
        a = b = c = d = simd.splat(0.0)
        for k in range(0, depth, 2):
            first, second, top, bottom = (
                simd.splat(row[k]),
                simd.splat(row[k + 1]),
                matrix + k * width,
                matrix + (k + 1) * width,
            )
            a, b = simd.add_product(a, first, simd.load(top, at)), simd.add_product(b, first, simd.load(top, other))
            c, d = (
                simd.add_product(c, second, simd.load(bottom, at)),
                simd.add_product(d, second, simd.load(bottom, other)),
            )
        simd.store(out, at, a + c)
        simd.store(out, other, b + d)


_gram_tile = _product_tile(_GRAM_ROWS, 1)


@helper
def lower_gram(out: Pointer, a: Pointer, depth: int, width: int, zeros: Pointer) -> None:
    """The tiles of out = a' a that touch its lower triangle."""
    job = Product(out, a, 1, whole_number(width), a, width, depth, width, zeros, 0, zeros, False, whole_number(LINEAR))
    for column in range(0, width, LANES):
        for row in range(column, width, _GRAM_ROWS):
            _gram_tile(job, row, column)


def _emit_lane_sums(builder: Any, vectors: list[Any]) -> list[Any]:
    """Two vectors whose lane i, counted through both, is the sum of the lanes of vectors[i]."""
    zero = ir.Constant(VECTOR, None)
    vectors = vectors + [zero] * (2 * LANES - len(vectors))
    even, odd = list(range(0, 2 * LANES, 2)), list(range(1, 2 * LANES, 2))
    while len(vectors) > 2:
        vectors = [
            builder.fadd(simd.emit_shuffle(builder, a, b, even), simd.emit_shuffle(builder, a, b, odd))
            for a, b in zip(vectors[::2], vectors[1::2], strict=True)
        ]
    return vectors


def _dot_tile(rows: int, columns: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, out_step, a, b, width = values
        whole, zero = width.type, ir.Constant(VECTOR, None)
        sums = [[cgutils.alloca_once_value(builder, zero) for _ in range(columns)] for _ in range(rows)]
        with cgutils.for_range_slice(builder, whole(0), width, whole(LANES)) as (at, _):
            places = [builder.add(builder.mul(width, whole(row)), at) for row in range(max(rows, columns))]
            rights = [simd.emit_load(builder, b, place) for place in places[:columns]]
            for totals, place in zip(sums, places, strict=False):
                _emit_add_products(builder, totals, simd.emit_load(builder, a, place), rights)
        first, second = _emit_lane_sums(builder, [builder.load(total) for totals in sums for total in totals])
        for row in range(rows):
            dots = simd.emit_shuffle(builder, first, second, list(range(row * columns, (row + 1) * columns)))
            place = builder.mul(out_step, whole(row))
            simd.emit_store(builder, out, place, builder.fadd(dots, simd.emit_load(builder, out, place, dots.type)))

    signature = types.void(POINTER, types.intp, POINTER, POINTER, types.intp)
    return intrinsic(lambda _, out, out_step, a, b, width: (signature, generate))


_dots_by_five, _dots_by_four, _dots_by_one = (_dot_tile(_DOT_ROWS, columns) for columns in (5, 4, 1))
_dot_by_five, _dot_by_four, _dot_by_one = (_dot_tile(1, columns) for columns in (5, 4, 1))


@helper
def add_dots(out: Pointer, step: int, a: Pointer, b: Pointer, rows: int, columns: int, width: int) -> None:
    """out[i step + j] += row i of a . row j of b: the gradient of a layer's weights."""
    row = 0
    while row < rows:
        tall = row + _DOT_ROWS <= rows
        column = 0
        while column < columns:
            tile = (out + row * step + column, step, a + row * width, b + column * width, width)
            if (columns - column) % 5 == 0:
                _dots_by_five(*tile) if tall else _dot_by_five(*tile)
                column += 5
            elif columns - column >= 4:
                _dots_by_four(*tile) if tall else _dot_by_four(*tile)
                column += 4
            else:
                _dots_by_one(*tile) if tall else _dot_by_one(*tile)
                column += 1
        row += _DOT_ROWS if tall else 1


@helper
def reverse_layer(
    below: Pointer,
    gradient: Pointer,
    layer: Pointer,
    above: Pointer,
    source: Pointer,
    shape: Any,
    zeros: Pointer,
    ones: Pointer,
) -> None:
    """From the slope above a layer of `shape` (rows, depth, width), add to its gradient and write the slope below."""
    rows, depth, width = shape
    add_dots(gradient, depth + 1, above, source, rows, depth, width)
    add_dots(gradient + depth, depth + 1, above, ones, rows, 1, width)
    multiply_transposed(below, layer, depth + 1, above, (depth, rows, width), zeros)

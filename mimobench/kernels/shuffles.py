"""Moving floats between lanes, and their signs between vectors."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mimobench.kernels import simd
from mimobench.kernels.simd import INTEGERS, LANES, LANES_TYPE, POINTER, VECTOR, Pointer, helper

_TILE = 8
_ROW = ir.VectorType(ir.FloatType(), _TILE)


@intrinsic
def times_i(_: Any, values: Any) -> Any:
    """For complex numbers whose real and imaginary parts alternate."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        swapped = simd.emit_shuffle(builder, given[0], given[0], [lane ^ 1 for lane in range(LANES)])
        return builder.fmul(swapped, ir.Constant(VECTOR, [-1.0, 1.0] * (LANES // 2)))

    return LANES_TYPE(LANES_TYPE), generate


@intrinsic
def flip_sign(_: Any, values: Any, signs: Any) -> Any:
    """`values`, negated where `signs` is negative."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        bits, others = (builder.bitcast(value, INTEGERS) for value in given)
        sign_bits = builder.and_(others, ir.Constant(INTEGERS, [-(2**31)] * LANES))
        return builder.bitcast(builder.xor(bits, sign_bits), VECTOR)

    return LANES_TYPE(LANES_TYPE, LANES_TYPE), generate


@intrinsic
def _transpose_tile(_: Any, out: Any, out_step: Any, source: Any, source_step: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        out, out_step, source, source_step = given
        whole = out_step.type
        rows = [simd.emit_load(builder, source, builder.mul(source_step, whole(row)), _ROW) for row in range(_TILE)]
        # Each round swaps the corners of squares of twice this side.
        for side in (4, 2, 1):
            for top in (row for row in range(_TILE) if not row & side):
                pair = rows[top], rows[top + side]
                upper = [lane - side + _TILE if lane & side else lane for lane in range(_TILE)]
                rows[top] = simd.emit_shuffle(builder, *pair, upper)
                rows[top + side] = simd.emit_shuffle(builder, *pair, [lane + side for lane in upper])
        for row, values in enumerate(rows):
            simd.emit_store(builder, out, builder.mul(out_step, whole(row)), values)

    return types.void(POINTER, types.intp, POINTER, types.intp), generate


@helper
def transpose(out: Pointer, out_step: int, source: Pointer, source_step: int, rows: int, columns: int) -> None:
    """out[j out_step + i] = source[i source_step + j]."""
    if rows < _TILE or columns < _TILE:
        for i in range(rows):
            for j in range(columns):
                out[j * out_step + i] = source[i * source_step + j]
        return
    # The last tiles overlap those before them.
    for first_row in range(0, rows, _TILE):
        i = min(first_row, rows - _TILE)
        for first_column in range(0, columns, _TILE):
            j = min(first_column, columns - _TILE)
            _transpose_tile(out + (j * out_step + i), out_step, source + (i * source_step + j), source_step)

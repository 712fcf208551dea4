"""Picking the least of many floats, without a branch for each."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mimobench.kernels import simd
from mimobench.kernels.simd import INTEGERS, LANES, POINTER, Pointer, helper

_HALF = LANES // 2
_INTEGER = ir.IntType(32)
# For each byte, the places of its ones, lowest first, one in each byte of a word.
_PLACES = [
    sum(place << 8 * rank for rank, place in enumerate(bit for bit in range(_HALF) if byte >> bit & 1))
    for byte in range(1 << _HALF)
]
# Interpolation can creep where values cluster, so after so many tries the bracket is halved instead.
_INTERPOLATIONS = 8


@intrinsic
def count_below(_: Any, values: Any, size: Any, limit: Any) -> Any:
    """How many of `size` values, a multiple of the lanes, are below `limit`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pointer, end, limit = given
        limits = simd.emit_splat(builder, limit)
        counts = cgutils.alloca_once_value(builder, ir.Constant(INTEGERS, None))
        with cgutils.for_range_slice(builder, end.type(0), end, end.type(LANES)) as (at, _):
            below = builder.fcmp_ordered("<", simd.emit_load(builder, pointer, at), limits)
            builder.store(builder.add(builder.load(counts), builder.zext(below, INTEGERS)), counts)
        kind = ir.FunctionType(_INTEGER, [INTEGERS])
        total = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.add.v{LANES}i32")
        return builder.zext(builder.call(total, [builder.load(counts)]), end.type)

    return types.intp(POINTER, types.intp, types.float32), generate


def _table_of_places(module: Any) -> Any:
    name = "mimobench_places"
    if name in module.globals:
        return module.globals[name]
    return cgutils.global_constant(module, name, ir.Constant(ir.ArrayType(ir.IntType(64), len(_PLACES)), _PLACES))


@intrinsic
def append_below(_: Any, out: Any, count: Any, values: Any, limit: Any, first: Any) -> Any:
    """Append `first` + i to the `count` integers in `out`, for each of sixteen values[i] that is below `limit`.

    Returns the new count. `out` is int32, and needs room for eight more than that.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        array, count, pointer, limit, first = given
        data = context.make_array(out)(context, builder, array).data
        floats = ir.VectorType(ir.FloatType(), _HALF)
        integers = ir.VectorType(_INTEGER, _HALF)
        limits = simd.emit_splat(builder, limit)
        limits = simd.emit_shuffle(builder, limits, limits, list(range(_HALF)))
        for start in (0, _HALF):
            below = builder.fcmp_ordered("<", simd.emit_load(builder, pointer, count.type(start), floats), limits)
            byte = builder.zext(builder.bitcast(below, ir.IntType(_HALF)), count.type)
            word = builder.load(builder.gep(_table_of_places(builder.module), [count.type(0), byte]))
            places = builder.zext(builder.bitcast(word, ir.VectorType(ir.IntType(8), _HALF)), integers)
            offset = builder.trunc(builder.add(first, first.type(start)), _INTEGER)
            offsets = builder.insert_element(ir.Constant(integers, None), offset, _INTEGER(0))
            offsets = simd.emit_shuffle(builder, offsets, offsets, [0] * _HALF)
            simd.emit_store(builder, data, count, builder.add(places, offsets))
            count = builder.add(count, builder.ctpop(byte))
        return count

    return types.intp(out, types.intp, POINTER, types.float32, types.intp), generate


@helper
def threshold(
    values: Pointer, size: int, keep: int, least: np.float32, guess: np.float32, most: np.float32
) -> np.float32:
    """A limit below which `keep` of the values lie, or a few more if they tie. It is never above `most`.

    `least` is the least value, and the search starts from `guess`.
    """
    low = least
    high = most
    below_low = 0
    below_high = size + 1  # not known yet
    probe = min(guess, most)
    tries = 0
    while True:
        count = count_below(values, size, probe)
        if count == keep or (count < keep and probe >= most):
            return probe
        too_few = count < keep
        low = probe if too_few else low
        below_low = count if too_few else below_low
        high = high if too_few else probe
        below_high = below_high if too_few else count
        tries += 1
        # Until there is a bracket, counts are taken to grow as the fourth power of the distance from the least.
        step = (probe - least) * np.float32(tries * (keep - count)) / np.float32(2 * (keep + count))
        if below_high > size:
            probe = min(most, low + max(step, np.float32(1e-6) * abs(low) + np.float32(1e-30)))
            continue
        if below_low == 0:
            probe += step
        else:
            probe = low + np.float32(keep - below_low) / np.float32(below_high - below_low) * (high - low)
        if tries > _INTERPOLATIONS or not low < probe < high:
            probe = np.float32(0.5) * (low + high)
            if not low < probe < high:
                return high

"""Sixteen floats as one numba value, and raw pointers to load them from.

LLVM maps the type onto whatever vector registers the processor has. Pointers do not keep an array alive and
are not bounds-checked: kernels get every buffer from their Python caller, which sizes it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mimobench.kernels.compiler import helper

LANES = 16
Pointer: TypeAlias = Any
Lanes: TypeAlias = Any
VECTOR = ir.VectorType(ir.FloatType(), LANES)
INTEGERS = ir.VectorType(ir.IntType(32), LANES)
POINTER = types.CPointer(types.float32)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="mimobench.Lanes")


LANES_TYPE = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def aligned_zeros(*shape: int) -> np.ndarray:
    """Float32 zeros that start on a cache line."""
    size = math.prod(shape)
    raw = np.zeros(size + LANES, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + size].reshape(shape)


def emit_load(builder: Any, pointer: Any, offset: Any, kind: Any = VECTOR) -> Any:
    return builder.load(builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer()), align=4)


def emit_store(builder: Any, pointer: Any, offset: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(builder.gep(pointer, [offset]), value.type.as_pointer()), align=4)


def emit_shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def emit_splat(builder: Any, scalar: Any) -> Any:
    single = builder.insert_element(ir.Constant(VECTOR, None), scalar, ir.IntType(32)(0))
    return emit_shuffle(builder, single, single, [0] * LANES)


def emit_call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    signature = ir.FunctionType(kind, [kind] * len(values))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f32"), values
    )


def emit_maximum(builder: Any, first: Any, second: Any) -> Any:
    """A NaN in `second` comes through, so that a clamp cannot hide a diverged value."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def emit_minimum(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


@intrinsic
def address(_: Any, array: Any) -> Any:
    """A pointer to the floats of a contiguous float32 or complex64 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, ir.FloatType().as_pointer())

    fits = array.layout == "C" and array.dtype in (types.float32, types.complex64)
    return (POINTER(array), generate) if fits else None


@type_callable(operator.add)
def _type_advance(context: Any) -> Any:
    return lambda a, b: POINTER(POINTER, types.intp) if a == POINTER and isinstance(b, types.Integer) else None


@lower_builtin(operator.add, POINTER, types.intp)
def _advance(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]])


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    return LANES_TYPE(POINTER, types.intp), lambda _c, builder, _s, values: emit_load(builder, *values)


@intrinsic
def store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    signature = types.void(POINTER, types.intp, LANES_TYPE)
    return signature, lambda _c, builder, _s, values: emit_store(builder, *values)


@intrinsic
def clear(_: Any, array: Any) -> Any:
    """Set a contiguous array to zero. This compiles much sooner than `fill` or an assignment to a slice."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        given = context.make_array(array)(context, builder, values[0])
        cgutils.memset(builder, given.data, builder.mul(given.nitems, given.itemsize), 0)

    return (types.void(array), generate) if array.layout == "C" else None


def _across_lanes(combine: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = values[0]
        for half in (8, 4, 2, 1):
            total = combine(builder, total, emit_shuffle(builder, total, total, [lane ^ half for lane in range(LANES)]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return intrinsic(lambda _, value: (types.float32(LANES_TYPE), generate))


lane_sum = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
lane_max = _across_lanes(emit_maximum)


@intrinsic
def lanes_below(_: Any, values: Any, limit: Any) -> Any:
    """An integer whose bit i says whether lane i is below the number `limit`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        below = builder.fcmp_ordered("<", given[0], emit_splat(builder, given[1]))
        return builder.zext(builder.bitcast(below, ir.IntType(LANES)), context.get_value_type(types.intp))

    return types.intp(LANES_TYPE, types.float32), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    return types.intp(types.intp), lambda _c, builder, _s, values: builder.cttz(values[0], ir.IntType(1)(1))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The typing and code of an operation on lanes, any of whose arguments may be a plain number."""

    def define(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            lanes = [
                value if kind == LANES_TYPE else emit_splat(builder, context.cast(builder, value, kind, types.float32))
                for value, kind in zip(values, signature.args, strict=True)
            ]
            return emit(builder, *lanes)

        return LANES_TYPE(*kinds), generate

    return define


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: _lanewise(emit)(a))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: _lanewise(emit)(a, b))


def _ternary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b, c: _lanewise(emit)(a, b, c))


def _emit_power_of_two(builder: Any, exponent: Any) -> Any:
    biased = builder.add(builder.fptosi(exponent, INTEGERS), ir.Constant(INTEGERS, [127] * LANES))
    return builder.bitcast(builder.shl(biased, ir.Constant(INTEGERS, [23] * LANES)), VECTOR)


splat = _unary(lambda builder, a: a)
sqrt = _unary(lambda builder, a: emit_call(builder, "sqrt", a))
floor = _unary(lambda builder, a: emit_call(builder, "floor", a))
absolute = _unary(lambda builder, a: emit_call(builder, "fabs", a))
maximum = _binary(emit_maximum)
minimum = _binary(emit_minimum)
add_product = _ternary(lambda builder, total, a, b: emit_call(builder, "fmuladd", a, b, total))
subtract_product = _ternary(lambda builder, total, a, b: emit_call(builder, "fmuladd", builder.fneg(a), b, total))
where_positive = _ternary(
    lambda builder, test, a, b: builder.select(builder.fcmp_ordered(">", test, ir.Constant(VECTOR, None)), a, b)
)
_power_of_two = _unary(_emit_power_of_two)


def _define_operator(function: Any, instruction: str) -> None:
    """With `overload`, numba would compile a function for each pair of types, and for each literal number."""
    define = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b))
    generate = define()[1]

    @type_callable(function)
    def _(context: Any) -> Any:
        return lambda a, b: LANES_TYPE if LANES_TYPE in (a, b) else None

    lower_builtin(function, LanesType, LanesType)(generate)
    for number in (types.Number, types.Boolean):
        lower_builtin(function, LanesType, number)(generate)
        lower_builtin(function, number, LanesType)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@helper
def exp(x: Lanes) -> Lanes:
    """e^x for x <= 0, to about 3e-6; x is cut off at -40, which keeps products clear of subnormal numbers."""
    power = maximum(-40.0, x) * math.log2(math.e)
    whole = floor(power + 0.5)
    rest = (power - whole) * math.log(2)
    series = add_product(1 / 24, rest, 1 / 120)
    series = add_product(0.5, rest, add_product(1 / 6, rest, series))
    return add_product(1.0, rest, add_product(1.0, rest, series)) * _power_of_two(whole)

"""Logarithms and powers of sixteen floats, from their bits."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mimobench.kernels.simd import INTEGERS, LANES, LANES_TYPE, VECTOR, Lanes, add_product, helper, maximum

_MANTISSA_BITS = 23
# Adding this rounds a small number to a whole one, and leaves that in the low bits of the sum.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS
_BITS_OF_ROOT_HALF = 0x3F3504F3


def _each(value: int) -> Any:
    return ir.Constant(INTEGERS, [value] * LANES)


@intrinsic
def _add_to_exponent(_: Any, values: Any, rounded: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        bits, whole = (builder.bitcast(value, INTEGERS) for value in given)
        return builder.bitcast(builder.add(bits, builder.shl(whole, _each(_MANTISSA_BITS))), VECTOR)

    return LANES_TYPE(LANES_TYPE, LANES_TYPE), generate


@intrinsic
def _split(_: Any, values: Any) -> Any:
    """m and e, where a value is m 2^e and m lies between the roots of 1/2 and of 2."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        bits = builder.bitcast(given[0], INTEGERS)
        exponents = builder.ashr(builder.sub(bits, _each(_BITS_OF_ROOT_HALF)), _each(_MANTISSA_BITS))
        mantissas = builder.bitcast(builder.sub(bits, builder.shl(exponents, _each(_MANTISSA_BITS))), VECTOR)
        return context.make_tuple(builder, signature.return_type, [mantissas, builder.sitofp(exponents, VECTOR)])

    return types.UniTuple(LANES_TYPE, 2)(LANES_TYPE), generate


@helper
def rough_exp2(x: Lanes) -> Lanes:
    """2^x for x < 127, to about 6e-5. x is cut off at -100, which keeps sums clear of subnormal numbers."""
    x = maximum(-100.0, x)
    rounded = x + _ROUNDER
    rest = x - (rounded - _ROUNDER)
    series = add_product(math.log(2) ** 3 / 6, rest, math.log(2) ** 4 / 24)
    series = add_product(math.log(2) ** 2 / 2, rest, series)
    return _add_to_exponent(add_product(1.0, rest, add_product(math.log(2), rest, series)), rounded)


@helper
def log(x: Lanes) -> Lanes:
    """For positive normal numbers, to about 1e-7, by the series of the inverse hyperbolic tangent."""
    mantissa, exponent = _split(x)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = add_product(2 / 3, square, add_product(2 / 5, square, 2 / 7))
    return add_product(ratio * add_product(2.0, square, series), exponent, math.log(2))

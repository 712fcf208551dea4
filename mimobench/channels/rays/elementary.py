"""Elementary functions from + - * / and sqrt, since the C library's differ between machines.

Each takes float64 numbers or arrays, in Python or inside a kernel, and gives the same bits in all four cases. None has
a branch, so loops over them use vector instructions. Angles are in turns, of 360 degrees.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numba.extending import register_jitable

Reals: TypeAlias = Any

# The function stays plain Python, and kernels can call it too.
inlined = register_jitable(error_model="numpy", forceinline=True)

LN10 = 2.302585092994046
# Taylor coefficients, from the highest power down.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(7)))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(8)))
_EXP = tuple(1 / math.factorial(n) for n in reversed(range(11)))
_ARTANH = tuple(1 / (2 * n + 1) for n in reversed(range(10)))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Reals) -> Reals:
    total = coefficients[0] * x + coefficients[1]
    for index in range(2, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inlined
def cos_sin(turns: Reals) -> tuple[Reals, Reals]:
    """To 1e-12, by doubling a quarter of the angle twice."""
    quarter = (turns - np.floor(turns + 0.5)) * (math.pi / 2)
    square = quarter * quarter
    cos = _polynomial(_COSINE, square)
    sin = _polynomial(_SINE, square) * quarter
    half_cos = 1.0 - 2.0 * sin * sin
    half_sin = 2.0 * sin * cos
    return 1.0 - 2.0 * half_sin * half_sin, 2.0 * half_sin * half_cos


@inlined
def arccos(cos: Reals) -> Reals:
    """In turns, to 1e-9, from the tangent of an eighth of the angle."""
    half_sin = np.sqrt(np.abs(0.5 - 0.5 * cos))
    half_cos = np.sqrt(np.abs(0.5 + 0.5 * cos))
    tangent = half_sin / (1.0 + half_cos + np.sqrt(2.0 + 2.0 * half_cos))
    return _polynomial(_ARTANH, -tangent * tangent) * tangent * (4 / math.pi)


@inlined
def exp(x: Reals) -> Reals:
    """The 256th power of exp(x / 256). The relative error is under 1e-11 for |x| < 64, and 1e-5 for |x| < 200."""
    power = _polynomial(_EXP, x * (1 / 256))
    for _ in range(8):
        power = power * power
    return power


@inlined
def log(x: Reals) -> Reals:
    """To 1e-11 for x from 1e-10 to 1e10, from its 64th root. `portable.log` cannot be compiled."""
    root = np.sqrt(np.sqrt(np.sqrt(np.sqrt(np.sqrt(np.sqrt(x))))))
    ratio = (root - 1.0) / (root + 1.0)
    return 128.0 * ratio * _polynomial(_ARTANH, ratio * ratio)


def log10(x: Reals) -> Reals:
    return log(x) / LN10


@inlined
def exp10(x: Reals) -> Reals:
    return exp(x * LN10)


@inlined
def uniform(word: Any) -> Reals:
    """A number strictly between 0 and 1, from a 32-bit integer."""
    return (word + 0.5) * (1 / 4294967296)


@inlined
def normal_pair(first_word: Any, second_word: Any) -> tuple[Reals, Reals]:
    """Two independent standard normals, by Box and Muller's method, which takes a fixed count of integers."""
    radius = np.sqrt(-2.0 * log(uniform(first_word)))
    cos, sin = cos_sin(uniform(second_word))
    return radius * cos, radius * sin

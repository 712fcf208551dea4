"""Noise of unit variance on each real component."""

import math

import numpy as np
from numpy.typing import NDArray

from mimobench.channels.portable import Purpose, normals

NOISES = ("gaussian", "student-t", "laplace")


def unit_noise(kind: str, seed: int, channel: int, count: int) -> NDArray[np.float64]:
    if kind == "gaussian":
        return normals(seed, Purpose.NOISE, channel, count)
    a, b, c, d = normals(seed, Purpose.NOISE, channel, 4 * count).reshape(count, 4).T
    if kind == "student-t":
        # t(3) is a / sqrt((b^2 + c^2 + d^2) / 3), and its variance is 3.
        return a / np.sqrt(b * b + c * c + d * d)
    return (a * b + c * d) / math.sqrt(2)

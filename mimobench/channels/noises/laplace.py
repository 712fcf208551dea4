"""Laplace noise."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mimobench.channels.noises.base import NoiseLaw

if TYPE_CHECKING:
    from torch import Tensor


class Laplace(NoiseLaw):
    """ab + cd is Laplace, with variance 2."""

    name = "laplace"
    title = "Laplace"
    normals = 4

    def draw(self, normals: np.ndarray) -> np.ndarray:
        a, b, c, d = normals
        return (a * b + c * d) / math.sqrt(2)

    def log_density(self, values: "Tensor") -> "Tensor":
        return -math.sqrt(2) * values.abs()

    def variances(self) -> Any:
        from scipy import stats

        return stats.expon()

"""Gaussian noise."""

from typing import TYPE_CHECKING

import numpy as np

from mimobench.channels.noises.base import NoiseLaw

if TYPE_CHECKING:
    from torch import Tensor


class Gaussian(NoiseLaw):
    name = "gaussian"
    title = "Gaussian"
    normals = 1

    def draw(self, normals: np.ndarray) -> np.ndarray:
        return normals[0]

    def log_density(self, values: "Tensor") -> "Tensor":
        return -0.5 * values.square()

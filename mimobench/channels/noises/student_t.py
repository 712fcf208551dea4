"""Student-t noise with three degrees of freedom."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mimobench.channels.noises.base import NoiseLaw

if TYPE_CHECKING:
    from torch import Tensor


class StudentT(NoiseLaw):
    """t(3) is a / sqrt((b^2 + c^2 + d^2) / 3), and its variance is 3."""

    name = "student-t"
    title = "Student-t"
    normals = 4

    def draw(self, normals: np.ndarray) -> np.ndarray:
        a, b, c, d = normals
        return a / np.sqrt(b * b + c * c + d * d)

    def log_density(self, values: "Tensor") -> "Tensor":
        return -2 * (1 + values.square()).log()

    def variances(self) -> Any:
        from scipy import stats

        return stats.invgamma(1.5, scale=0.5)

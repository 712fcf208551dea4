"""What a noise law is."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

if TYPE_CHECKING:
    from torch import Tensor


class NoiseLaw:
    """The law of one real component of the noise, at unit variance."""

    name: ClassVar[str]
    title: ClassVar[str]
    normals: ClassVar[int]  # how many standard normals make one value

    def draw(self, normals: np.ndarray) -> np.ndarray:
        """From `normals` (self.normals, ...), by + - * / and sqrt alone. Datasets and training both call this."""
        raise NotImplementedError

    def log_density(self, values: "Tensor") -> "Tensor":
        """Up to a constant."""
        raise NotImplementedError

    def variances(self) -> Any:
        """The law of v, from scipy.stats, if the noise is N(0, v) for a random v."""
        return None

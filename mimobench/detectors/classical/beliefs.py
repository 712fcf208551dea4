"""What a model-based detector believes of the K real components."""

from typing import NamedTuple

from torch import Tensor

from mimobench.signal.llrs import llrs_from_logits, llrs_from_probabilities
from mimobench.signal.real import complex_vector, gaussian_logits, posterior


class Beliefs(NamedTuple):
    """Each component is seen as its mean, through Gaussian noise of its variance."""

    means: Tensor  # (C, V, K)
    variances: Tensor | None = None  # the same
    probabilities: Tensor | None = None  # (C, V, K, levels), where the detector has better ones than those imply

    @property
    def estimates(self) -> Tensor:
        return complex_vector(self.means)

    def logits(self, levels: Tensor) -> Tensor:
        assert self.variances is not None
        return gaussian_logits(self.means, self.variances, levels.to(self.means))

    def denoised(self, levels: Tensor) -> "Beliefs":
        """The mean and variance of each level, given these beliefs."""
        assert self.variances is not None
        return Beliefs(*posterior(self.means, self.variances, levels.to(self.means)))

    def llrs(self, levels: Tensor) -> Tensor:
        if self.probabilities is not None:
            return llrs_from_probabilities(self.probabilities)
        return llrs_from_logits(self.logits(levels))

"""The steps of expectation propagation, in PyTorch. `ep`, `ep-robust` and GEPNet are made of these."""

from typing import NamedTuple

import torch
from torch import Tensor

from mimobench.detectors.classical.ep_kernel import LEAST_VARIANCE_RATIO


class Gaussian(NamedTuple):
    mean: Tensor
    variance: Tensor


class Sites(NamedTuple):
    """The Gaussian that stands in for each component's prior, as exp(shift x - precision x^2 / 2)."""

    precision: Tensor
    shift: Tensor

    @classmethod
    def uninformed(cls, like: Tensor) -> "Sites":
        """With the mean and variance of a uniformly drawn level."""
        return cls(torch.full_like(like, 2), torch.zeros_like(like))

    def cavity(self, marginal: Gaussian) -> Gaussian:
        """Each component's marginal with its own site taken out."""
        variance = marginal.variance / (1 - self.precision * marginal.variance).clamp_min(LEAST_VARIANCE_RATIO / 2)
        return Gaussian(marginal.mean + variance * (self.precision * marginal.mean - self.shift), variance)

    def cavity_in(self, gram: Tensor, matched: Tensor) -> Gaussian:
        """The same for the linear model with H'H = `gram` and H'y = `matched`, both over the noise variance."""
        covariance = torch.linalg.inv(gram + torch.diag_embed(self.precision))
        mean = (covariance @ (matched + self.shift)[..., None])[..., 0]
        return self.cavity(Gaussian(mean, covariance.diagonal(dim1=-2, dim2=-1)))

    def towards(self, cavity: Gaussian, posterior: Gaussian, share: float, margin: float = 0.0) -> "Sites":
        """Moved by `share` towards the sites that turn `cavity` into `posterior`, where their precision is positive."""
        variance = torch.maximum(posterior.variance, LEAST_VARIANCE_RATIO * cavity.variance)
        step = share * ((1 + margin) * variance < cavity.variance).to(variance.dtype)
        return Sites(
            self.precision.lerp(1 / variance - 1 / cavity.variance, step),
            self.shift.lerp(posterior.mean / variance - cavity.mean / cavity.variance, step),
        )

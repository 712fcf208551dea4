"""The whitening ahead of `channelnet-white`, in PyTorch. `whitening_kernel` is its compiled form."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from mimobench.contract.devices import widened
from mimobench.detectors.learned.whitening_kernel import LEAST_LOAD, NOISE_DEVIATIONS, RELATIVE_LOAD


class Link(NamedTuple):
    """y = H x + noise, with as many rows as there are components of x."""

    H: Tensor  # (..., K, K)
    y: Tensor  # (..., K, 1)


def _factor(matrix: Tensor, load: Tensor | float) -> Tensor:
    diagonal = matrix.diagonal(dim1=-2, dim2=-1)
    return torch.linalg.cholesky_ex(matrix + torch.diag_embed(RELATIVE_LOAD * diagonal + load + LEAST_LOAD))[0]


def square_link(H: Tensor, y: Tensor) -> Link:
    """The link (C, V, ...) that has the same H'H and H'y, in double precision.

    Its rows are in order of rising length, so that a whitening leaves their zeros in place.
    """
    H = widened(H)[:, None]
    lower = _factor(H.mT @ H, 0.0)
    received = torch.linalg.solve_triangular(lower, H.mT @ widened(y)[..., None], upper=False)
    return Link(lower.mT.flip(-2), received.flip(-2))


def least_noise(H: Tensor, y: Tensor) -> Tensor:
    """A lower confidence limit (C, V, 1) on the noise variance, from the part of y that no x can explain.

    Errors in H count as noise here, which a stated variance leaves out.
    """
    spare_rows = H.shape[1] - H.shape[2]
    if spare_rows <= 0:
        return torch.zeros_like(y[..., :1])
    unexplained = widened(y).square().sum(-1, keepdim=True) - square_link(H, y).y.square().sum(-2)
    return (unexplained / (spare_rows + NOISE_DEVIATIONS * math.sqrt(2 * spare_rows))).to(y)


def whitened(link: Link, variances: Tensor, noise_var: Tensor) -> Link:
    """The link in which noise of `noise_var` (..., 1) and errors in x of `variances` (..., K) add up to white noise."""
    covariance = (link.H * widened(variances)[..., None, :]) @ link.H.mT
    lower = _factor(covariance, widened(noise_var))
    return Link(*(torch.linalg.solve_triangular(lower, part, upper=False) for part in link))

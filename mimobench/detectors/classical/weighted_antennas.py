"""EP's linear step where each real antenna has a precision of its own, as a likelihood that is not Gaussian needs."""

from typing import NamedTuple

import torch
from torch import Tensor

from mimobench.contract.devices import factorisable
from mimobench.detectors.classical.common import loaded
from mimobench.detectors.classical.ep_kernel import LEAST_VARIANCE_RATIO
from mimobench.detectors.classical.sites import Gaussian, Sites


class Cavities(NamedTuple):
    components: Gaussian  # (C, V, K)
    # Of each antenna's noiseless signal (Hx)_i, given the other antennas.
    antennas: Gaussian  # (C, V, N)


def weighted_cavities(H: Tensor, y: Tensor, precisions: Tensor, sites: Sites) -> Cavities | None:
    """For y (C, V, N) = Hx + noise of these `precisions`. None if single precision does not suffice."""
    vectors = y.shape[1]
    gram = ((H.mT[:, None] * precisions[:, :, None]).flatten(1, 2) @ H).unflatten(1, (vectors, -1))
    factor, failed = torch.linalg.cholesky_ex(factorisable(loaded(gram, 0) + sites.precision.diag_embed()))
    if y.dtype != torch.float64 and failed.any():
        return None
    identity = factorisable(torch.eye(H.shape[2]).to(y))
    # The covariance is root' root.
    root = torch.linalg.solve_triangular(factor, identity, upper=False).to(y.device)
    mean = (root.mT @ (root @ ((precisions * y) @ H + sites.shift)[..., None]))[..., 0]
    spread = (root.flatten(1, 2) @ H.mT).unflatten(1, (vectors, -1)).square().sum(2)
    spread = spread / (1 - precisions * spread).clamp_min(LEAST_VARIANCE_RATIO)
    signal = y - (y - mean @ H.mT) * (1 + spread * precisions)
    return Cavities(sites.cavity(Gaussian(mean, root.square().sum(-2))), Gaussian(signal, spread))


def weighted_multiplications(rx: int, tx: int) -> int:
    antennas = 2 * rx
    users = 2 * tx
    return antennas * users * (users + 3) + users**3 // 3 + 3 * users**2 // 2

"""The interference-free bound."""

import math

import numpy as np
import torch
from torch import Tensor

from mimobench.channels.noises import NOISES
from mimobench.contract.card import Card
from mimobench.contract.detector import Reference, Truth
from mimobench.contract.observation import Observation
from mimobench.detectors.classical.common import in_double
from mimobench.signal.llrs import llrs_from_gaussian, llrs_from_logits
from mimobench.signal.qam import Qam

_ENTRIES_AT_ONCE = 1 << 18


class InterferenceFreeBound(Reference):
    """The best decision on each user's symbol, were the others' symbols, the true channel and the noise law known.

    In Gaussian noise that is to slice x_k + h_k^H n / |h_k|^2. Under another law every point of the constellation
    is tried. No detector has a lower error rate or a higher rate.
    """

    card = Card(
        summary="Reference curve: every other user's symbol is known; never ranked",
        needs_noise_var=False,
        differences="It is told the other users' symbols, the true channel and the noise law, so no detector can "
        "beat it. It may not be attainable.",
    )

    def given_truth(self, obs: Observation, truth: Truth, soft: bool) -> tuple[np.ndarray, np.ndarray | None]:
        law = truth.noise_law
        qam = Qam(len(obs.constellation))
        obs = in_double(obs)
        x = obs.constellation[truth.symbols.astype(int)]
        noise = obs.y - x @ obs.H.mT
        if law == "gaussian":
            power = obs.H.abs().square().sum(1, keepdim=True)
            estimates = x + noise @ obs.H.conj() / power
            llrs = llrs_from_gaussian(estimates, obs.noise_var / power, obs.constellation).numpy() if soft else None
            return qam.nearest(estimates.numpy()), llrs
        grid = torch.complex(*torch.cartesian_prod(obs.levels, obs.levels).T)
        scale = math.sqrt(2 / obs.noise_var)
        step = max(1, _ENTRIES_AT_ONCE // (qam.order * obs.H[0].numel()))
        joint = torch.stack(
            [
                torch.cat(
                    [
                        _log_likelihoods(scale * H, scale * part, own[..., None] - grid, law)
                        for part, own in zip(noises.split(step), symbols.split(step), strict=True)
                    ]
                )
                for H, noises, symbols in zip(obs.H, noise, x, strict=True)
            ]
        )
        square = joint.unflatten(-1, (qam.side, qam.side))
        llrs = llrs_from_logits(torch.cat([square.logsumexp(-1), square.logsumexp(-2)], 2)).numpy() if soft else None
        return qam.nearest(grid[joint.argmax(-1)].numpy()), llrs


def _log_likelihoods(H: Tensor, noise: Tensor, changes: Tensor, law: str) -> Tensor:
    """(V, Nt, Q) from the noise (V, Nr) at unit scale, and each user's true symbol less each candidate (V, Nt, Q)."""
    columns = torch.stack([torch.view_as_real(H.T).flatten(1), torch.view_as_real(1j * H.T).flatten(1)], 1).float()
    residuals = (
        torch.view_as_real(changes).float() @ columns + torch.view_as_real(noise).flatten(1).float()[:, None, None]
    )
    return NOISES[law].log_density(residuals).sum(-1)

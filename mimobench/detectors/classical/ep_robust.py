"""Expectation propagation for noise with heavy tails."""

from functools import cache
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from mimobench.channels.noises import NOISES
from mimobench.detectors.classical.common import Outputs, in_double, in_pieces, loaded
from mimobench.detectors.classical.ep import LLR_SCALE, cavity, rising_weights, towards_moments
from mimobench.detectors.classical.ep_kernel import LEAST_NOISE, LEAST_VARIANCE_RATIO
from mimobench.errors import unknown_name
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario, require_between
from mimobench.plugins.devices import factorisable
from mimobench.signal.llrs import llrs_from_probabilities
from mimobench.signal.real import complex_vector, gaussian_logits, posterior, real_matrix, real_vector

_COMPONENTS = 16
# The grid's quantiles. One that stops short of the rare, huge outliers leaves an error floor.
_LOWEST, _HIGHEST = 1e-3, 1 - 1e-7
_NOISE_ALONE = 4
# Above this noise variance, the priors keep the matrices well enough conditioned for single precision.
_LOUD = 1e-3


@cache
def _mixture(law: str) -> np.ndarray:
    """Variances on a geometric grid, and the logarithms of their weights."""
    variances = NOISES[law].variances()
    grid = np.geomspace(variances.ppf(_LOWEST), variances.ppf(_HIGHEST), _COMPONENTS)
    return np.array([grid, np.log(np.diff(variances.cdf([0, *np.sqrt(grid[1:] * grid[:-1]), np.inf])))])


class RobustEP(Detector):
    """EP in which each of the N real antennas has a precision w of its own, from 1/s. The noise is a mixture of
    Gaussians of variances v_j that approximates `law`. An iteration is

        C = (H' diag(w) H + diag lam)^-1;   mu = C (H' (w y) + g);   EP's update of lam and g, after the first four
        z = H mu;   d = diag(H C H');   t = d / (1 - w d);   e = y - z - t w (z - y)
        q_j ~ weight_j N(e; 0, t + v_j);   w' = 1 / (1 / sum_j (q_j / (t + v_j)) - t);   w = sqrt(w w')

    A scenario does not tell the noise law, so `law` keeps one value across sets.
    """

    card = Card(
        summary="EP that also infers each antenna's noise variance, for noise with heavy tails",
        differences="It follows no one paper: it is EP with a Gaussian-mixture likelihood.",
    )
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {
        "damping": (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.998, 0.9995, 0.9999)
    }

    law: str = "student-t"
    iterations: int = 24
    damping: float = 0.8

    def __post_init__(self) -> None:
        require_between(_NOISE_ALONE + 1, 1000, iterations=self.iterations)
        require_between(0, 1, damping=self.damping)
        if self.law not in NOISES or NOISES[self.law].variances() is None:
            raise unknown_name("law", self.law, [name for name, law in NOISES.items() if law.variances() is not None])

    def detect(self, obs: Observation) -> Tensor:
        return self._run(obs)[0]

    def detect_soft(self, obs: Observation) -> Tensor:
        return LLR_SCALE * llrs_from_probabilities(self._run(obs)[1])

    def _run(self, obs: Observation) -> Outputs:
        return in_pieces(obs if obs.noise_var > _LOUD else in_double(obs), self._iterate, 8 * obs.H[0].numel())

    def _iterate(self, obs: Observation) -> Outputs:
        H, y, noise, levels = real_matrix(obs.H), real_vector(obs.y), max(obs.noise_var / 2, LEAST_NOISE), obs.levels
        variances, log_weights = y.new_tensor(_mixture(self.law))[..., None, None, None]
        w, precision = torch.full_like(y, 1 / noise), y.new_full((*y.shape[:2], H.shape[2]), 2)
        shift, identity, probabilities = torch.zeros_like(precision), torch.eye(H.shape[2]).to(y), 0
        for index, weight in enumerate(rising_weights(self.iterations)):
            gram = (H.mT[:, None] * w[:, :, None]).flatten(1, 2) @ H
            system = loaded(gram.unflatten(1, (y.shape[1], -1)), 0) + precision.diag_embed()
            factor, failed = torch.linalg.cholesky_ex(factorisable(system))
            if y.dtype != torch.float64 and failed.any():
                return self._iterate(in_double(obs))
            root = torch.linalg.solve_triangular(factor, factorisable(identity), upper=False).to(y.device)
            mean = (root.mT @ (root @ ((w * y) @ H + shift)[..., None]))[..., 0]
            r, t = cavity(mean, root.square().sum(-2), precision, shift)
            probabilities += weight * gaussian_logits(r, t, levels).softmax(-1)
            if index >= _NOISE_ALONE:
                precision, shift = towards_moments(r, t, *posterior(r, t, levels), precision, shift, 1 - self.damping)
            residual, spread = (
                y - mean @ H.mT,
                (root.flatten(1, 2) @ H.mT).unflatten(1, (y.shape[1], -1)).square().sum(2),
            )
            spread = spread / (1 - w * spread).clamp_min(LEAST_VARIANCE_RATIO)
            totals = spread + noise * variances
            shares = (log_weights - 0.5 * (totals.log() + (residual * (1 + spread * w)).square() / totals)).softmax(
                0
            ) / totals
            w = (w * shares.sum(0) / (shares * noise * variances).sum(0)).sqrt()
        return complex_vector(r), torch.as_tensor(probabilities)

    def multiplications(self, scenario: Scenario) -> float:
        antennas, users = 2 * scenario.rx, 2 * scenario.tx
        return self.iterations * (antennas * users * (users + 3) + users**3 // 3 + 3 * users**2 // 2)

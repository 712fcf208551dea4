"""Expectation propagation."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from mimobench.detectors.classical.common import (
    Outputs,
    gram_multiplications,
    in_double,
    in_pieces,
    loaded,
    real_normal_equations,
    with_fallback,
)
from mimobench.detectors.classical.ep_kernel import LEAST_NOISE, LEAST_VARIANCE_RATIO, Settings, compiled_ep
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario, require_between
from mimobench.signal.llrs import llrs_from_probabilities
from mimobench.signal.real import complex_vector, gaussian_logits, posterior

# Even the mean over the iterations is overconfident. Fitted on training draws of the coded sets' conditions.
LLR_SCALE = 0.8


def rising_weights(iterations: int) -> np.ndarray:
    return np.arange(1, iterations + 1) / (iterations * (iterations + 1) / 2)


def propagate(
    obs: Observation,
    weights: np.ndarray,
    damping: float,
    kernel: bool,
    cancelling: bool = False,
    floor: float = LEAST_VARIANCE_RATIO,
    margin: float = 0.0,
) -> Outputs:
    """One iteration for each of `weights`.

    Returns the last cavity's means, the weighted sum of the iterations' level probabilities (C, V, K, levels), and
    the final lam and g (C, V, K), each times s.
    """
    settings = Settings(
        max(obs.noise_var / 2, LEAST_NOISE),
        obs.levels.float().numpy(force=True),
        1.0 - damping,
        weights,
        cancelling,
        floor,
        margin,
    )
    plain = partial(in_pieces, method=partial(_iterate, settings=settings), entries=(2 * obs.H.shape[2]) ** 2)
    return with_fallback(obs, kernel, partial(compiled_ep, settings=settings), plain)


def cavity(mean: Tensor, variance: Tensor, precision: Tensor, shift: Tensor) -> tuple[Tensor, Tensor]:
    """Each component's marginal with its own prior taken out."""
    t = variance / (1 - precision * variance).clamp_min(LEAST_VARIANCE_RATIO / 2)
    return mean + t * (precision * mean - shift), t


def towards_moments(
    r: Tensor, t: Tensor, m: Tensor, u: Tensor, precision: Tensor, shift: Tensor, share: float, margin: float = 0.0
) -> tuple[Tensor, Tensor]:
    """Move the Gaussian prior by `share` towards the one that turns the cavity (r, t) into the moments (m, u)."""
    u = torch.maximum(u, LEAST_VARIANCE_RATIO * t)
    step = share * ((1 + margin) * u < t).to(u.dtype)
    return precision.lerp(1 / u - 1 / t, step), shift.lerp(m / u - r / t, step)


def _iterate(obs: Observation, settings: Settings) -> Outputs:
    (gram, matched), levels = real_normal_equations(obs), in_double(obs).levels
    gram, matched = loaded(gram, 0)[:, None] / settings.noise, matched / settings.noise
    precision, shift = torch.full_like(matched, 2), torch.zeros_like(matched)
    probabilities = matched.new_zeros(*matched.shape, len(levels) * bool(settings.weights.any()))
    for weight in settings.weights:
        covariance = torch.linalg.inv(gram + torch.diag_embed(precision))
        r, t = cavity(
            (covariance @ (matched + shift)[..., None])[..., 0], covariance.diagonal(dim1=-2, dim2=-1), precision, shift
        )
        if weight:
            probabilities += weight * gaussian_logits(r, t, levels).softmax(-1)
        m, u = posterior(r, t, levels)
        u = torch.maximum(u, settings.floor * t)
        if settings.cancelling:
            precision, shift = 1 / u, m / u
        else:
            precision, shift = towards_moments(r, t, m, u, precision, shift, settings.share, settings.margin)
    return complex_vector(r), probabilities, settings.noise * precision, settings.noise * shift


def ep_multiplications(scenario: Scenario, iterations: int) -> int:
    users = 2 * scenario.tx
    return gram_multiplications(scenario) + iterations * (users**3 // 3 + 3 * users**2 // 2)


class EP(Detector):
    """With G = H'H, b = H'y and s the noise variance of a real component; from lam = 2 and g = 0:

        C = (G/s + diag lam)^-1;   mu = C (b/s + g);   t = 1 / (1/diag C - lam);   r = mu + t (lam mu - g)
        (m, u) = posterior(r, t);   lam' = 1/u - 1/t;   g' = m/u - r/t

    Where lam' > 0, lam and g move towards the new values by 1 - `damping`. The answer is r. The last cavity is
    overconfident, so the LLRs come from the mean of the iterations' probabilities, with weights 1, 2, 3 and so on.
    """

    card = Card(
        summary="Expectation propagation: iterated LMMSE with a moment-matched prior",
        paper="Cespedes et al. 2014",
        differences="The floor on a variance is relative to its cavity's, which keeps the method sound at any SNR. "
        "Its LLRs are ours: the iterations' probabilities are averaged, and the result scaled by 0.8.",
        fitted="the LLRs' scale, fitted on training draws by fitting/fit_constants.py",
    )
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {
        "damping": (0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999)
    }

    iterations: int = 10
    damping: float = 0.9
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 1000, iterations=self.iterations)
        require_between(0, 1, damping=self.damping)

    def detect(self, obs: Observation) -> Tensor:
        return propagate(obs, np.zeros(self.iterations), self.damping, self.kernel)[0]

    def detect_soft(self, obs: Observation) -> Tensor:
        return LLR_SCALE * llrs_from_probabilities(
            propagate(obs, rising_weights(self.iterations), self.damping, self.kernel)[1]
        )

    def multiplications(self, scenario: Scenario) -> float:
        return ep_multiplications(scenario, self.iterations)

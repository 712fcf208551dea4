"""Expectation propagation."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.common import (
    Outputs,
    gram_multiplications,
    in_double,
    in_pieces,
    loaded,
    real_normal_equations,
    triangle_multiplications,
    with_fallback,
)
from mimobench.detectors.classical.ep_kernel import LEAST_NOISE, LEAST_VARIANCE_RATIO, Settings, compiled_ep
from mimobench.detectors.classical.priors import llrs_of_likelihoods, log_priors, sites_at_prior
from mimobench.detectors.classical.sites import Gaussian, Sites
from mimobench.signal.real import complex_vector, gaussian_logits, moments, posterior, real_vector

# Even the mean over the iterations is overconfident. Fitted on training draws of the coded sets' conditions.
LLR_SCALE = 0.8
_IMPOSSIBLE = -1e30  # as a log-probability, in single precision


def rising_weights(iterations: int) -> np.ndarray:
    return np.arange(1, iterations + 1) / (iterations * (iterations + 1) / 2)


class Propagated(NamedTuple):
    beliefs: Beliefs  # the last cavity's means, and the weighted sum of the cavities' probabilities
    sites: Sites  # times the noise variance of a real component


def propagate(
    obs: Observation,
    weights: np.ndarray,
    damping: float,
    kernel: bool,
    cancelling: bool = False,
    floor: float = LEAST_VARIANCE_RATIO,
    margin: float = 0.0,
    for_search: bool = False,
) -> Propagated:
    """One iteration for each of `weights`. With `for_search`, a prior's sites start no narrower than a search takes."""
    settings = Settings(
        noise=max(obs.noise_var / 2, LEAST_NOISE),
        levels=obs.levels.float().numpy(force=True),
        share=1.0 - damping,
        weights=weights,
        cancelling=cancelling,
        floor=floor,
        margin=margin,
    )

    def compiled(H: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        if obs.prior is None:
            return compiled_ep(H, y, settings)
        sites = torch.stack(sites_at_prior(obs, for_search), 3)
        priors = torch.cat([sites, log_priors(obs).clamp_min(_IMPOSSIBLE)], 3)
        return compiled_ep(H, y, settings, priors.numpy(force=True))

    method = partial(_iterate, settings=settings, for_search=for_search)
    plain = partial(in_pieces, method=method, entries=(2 * obs.H.shape[2]) ** 2)
    estimates, probabilities, precision, shift = with_fallback(obs, kernel, compiled, plain)
    return Propagated(Beliefs(real_vector(estimates), probabilities=probabilities), Sites(precision, shift))


def _iterate(obs: Observation, settings: Settings, for_search: bool) -> Outputs:
    gram, matched = real_normal_equations(obs)
    gram = loaded(gram, 0)[:, None] / settings.noise
    matched = matched / settings.noise
    levels = in_double(obs).levels
    sites = Sites.uninformed(matched)
    if obs.prior is not None:
        logs = log_priors(obs)
        sites = Sites(*(part / settings.noise for part in sites_at_prior(obs, for_search)))
        # The floor guards against EP's own overconfidence, so it gives way to the precision that the prior brings.
        known = (sites.precision - 2).clamp_min(0)
    probabilities = matched.new_zeros(*matched.shape, len(levels) if settings.weights.any() else 0)
    for weight in settings.weights:
        cavity = sites.cavity_in(gram, matched)
        if weight:
            probabilities += weight * gaussian_logits(*cavity, levels).softmax(-1)
        if obs.prior is None:
            mean, variance = posterior(*cavity, levels)
            least = settings.floor * cavity.variance
        else:
            mean, variance = moments((gaussian_logits(*cavity, levels) + logs).movedim(-1, 0).softmax(0), levels)
            floor = (1 / (1 / settings.floor + known * cavity.variance)).clamp_min(LEAST_VARIANCE_RATIO)
            least = floor * cavity.variance
        variance = torch.maximum(variance, least)
        if settings.cancelling:
            sites = Sites(1 / variance, mean / variance)
        else:
            sites = sites.towards(cavity, Gaussian(mean, variance), settings.share, settings.margin)
    return complex_vector(cavity.mean), probabilities, settings.noise * sites.precision, settings.noise * sites.shift


def ep_multiplications(scenario: Scenario, iterations: int) -> int:
    users = 2 * scenario.tx
    return gram_multiplications(scenario) + iterations * (users**3 // 3 + 3 * users**2 // 2)


def ep_channel_multiplications(scenario: Scenario) -> int:
    """The first iteration factors the same matrix for every vector."""
    return triangle_multiplications(scenario) + (2 * scenario.tx) ** 3 // 3


class EP(Detector):
    """With G = H'H, b = H'y and s the noise variance of a real component; from lam = 2 and g = 0:

        C = (G/s + diag lam)^-1;   mu = C (b/s + g);   t = 1 / (1/diag C - lam);   r = mu + t (lam mu - g)
        (m, u) = posterior(r, t);   lam' = 1/u - 1/t;   g' = m/u - r/t

    Where lam' > 0, lam and g move towards the new values by 1 - `damping`. The answer is r. The last cavity is
    overconfident, so the LLRs come from the mean of the iterations' probabilities, with weights 1, 2, 3 and so on.

    With a prior, lam and g start at its moments, so that the first iteration is MMSE-PIC, and it enters each posterior.
    The probabilities that are averaged are still the cavities'.
    """

    card = Card(
        summary="Expectation propagation: iterated LMMSE with a moment-matched prior",
        paper="Cespedes et al. 2014",
        differences="The floor on a variance is relative to its cavity's, which keeps the method sound at any SNR. "
        "Its LLRs are ours: the iterations' probabilities are averaged, and the result scaled by 0.8.",
        fitted="the LLRs' scale, fitted on training draws by fitting/fit_constants.py",
    )
    accepts = ("prior",)
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {
        "damping": (0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999)
    }
    _answers_each_alone = True

    iterations: int = 10
    damping: float = 0.9
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 1000, iterations=self.iterations)
        require_between(0, 1, damping=self.damping)

    def detect(self, obs: Observation) -> Tensor:
        return propagate(obs, np.zeros(self.iterations), self.damping, self.kernel).beliefs.estimates

    def detect_soft(self, obs: Observation) -> Tensor:
        beliefs = propagate(obs, rising_weights(self.iterations), self.damping, self.kernel).beliefs
        assert beliefs.probabilities is not None
        return LLR_SCALE * llrs_of_likelihoods(beliefs.probabilities, obs)

    def multiplications(self, scenario: Scenario) -> float:
        return ep_multiplications(scenario, self.iterations)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return ep_channel_multiplications(scenario)

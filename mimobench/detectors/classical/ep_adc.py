"""Expectation propagation behind coarse ADCs."""

from typing import Any, ClassVar

import torch

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.devices import widened
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.belief_detector import BeliefDetector
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.common import Outputs, in_double, in_pieces
from mimobench.detectors.classical.ep import LLR_SCALE, rising_weights
from mimobench.detectors.classical.ep_kernel import LEAST_NOISE, LEAST_VARIANCE_RATIO
from mimobench.detectors.classical.quantised import Likelihood
from mimobench.detectors.classical.sites import Gaussian, Sites
from mimobench.detectors.classical.weighted_antennas import weighted_cavities, weighted_multiplications
from mimobench.signal.real import gaussian_logits, posterior, real_matrix

# The share by which an antenna's site moves in an iteration.
_ANTENNA_SHARE = 0.7
# A posterior counts as no wider than this share of its cavity, so that a site moves even where its component is unsure.
_WIDEST = 0.9
# Above this noise variance, the priors keep the matrices well enough conditioned for single precision.
_LOUD = 1e-4


class QuantisedEP(BeliefDetector):
    """`ep`, in which each real antenna's bin is replaced by a Gaussian observation of its own precision.

    With (p, vp) an antenna's cavity, and w and vw the slope and curvature of its bin's likelihood as in `gamp`, the
    precision is vw / (1 - vp vw) and the observation p + w / vw. Unlike `ep`, it narrows a posterior that is
    wider than its cavity, and does not pass it over. With no ADC the likelihood is Gaussian.
    """

    card = Card(
        summary="Expectation propagation with the exact likelihood of the ADC's bins",
        paper="He et al. 2018, as GEC-SR",
        differences="Each component and antenna has a variance of its own, a posterior is narrowed to 0.9 of its "
        "cavity, and the LLRs are made as those of ep.",
        fitted="its damping and that 0.9, chosen from six trials on fresh draws",
    )
    accepts = ("adc",)
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {"damping": (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.99)}
    _llr_scale = LLR_SCALE

    iterations: int = 10
    damping: float = 0.6

    def __post_init__(self) -> None:
        require_between(1, 1000, iterations=self.iterations)
        require_between(0, 1, damping=self.damping)

    def _beliefs(self, obs: Observation) -> Beliefs:
        precise_enough = obs if obs.noise_var > _LOUD else in_double(obs)
        return Beliefs(*in_pieces(precise_enough, self._iterate, 8 * obs.H[0].numel()))

    def _iterate(self, obs: Observation) -> Outputs:
        H = real_matrix(obs.H)
        levels = obs.levels
        # The curvature is a small difference of large terms.
        likelihood = Likelihood(in_double(obs), max(obs.noise_var / 2, LEAST_NOISE))
        sites = Sites.uninformed(H.new_empty(*obs.y.shape[:2], H.shape[2]))
        power = (H.square().sum(2) / 2)[:, None].expand(-1, obs.y.shape[1], -1)
        antennas = _antenna_sites(likelihood, Gaussian(torch.zeros_like(power), power))
        probabilities = H.new_zeros(*sites.shift.shape, len(levels))
        for weight in rising_weights(self.iterations):
            cavities = weighted_cavities(H, antennas.shift / antennas.precision, antennas.precision, sites)
            if cavities is None:
                return self._iterate(in_double(obs))
            cavity, signal = cavities
            probabilities += weight * gaussian_logits(*cavity, levels).softmax(-1)
            mean, variance = posterior(*cavity, levels)
            sites = sites.towards(cavity, Gaussian(mean, variance.minimum(_WIDEST * cavity.variance)), 1 - self.damping)
            wanted = _antenna_sites(likelihood, signal)
            antennas = Sites(*(old.lerp(new, _ANTENNA_SHARE) for old, new in zip(antennas, wanted, strict=True)))
        return cavity.mean, cavity.variance, probabilities

    def multiplications(self, scenario: Scenario) -> float:
        return self.iterations * weighted_multiplications(scenario.rx, scenario.tx)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return 0


def _antenna_sites(likelihood: Likelihood, signal: Gaussian) -> Sites:
    """The Gaussians that do to each antenna's `signal` what its bin does."""
    mean, variance = map(widened, signal)
    slope, curvature = likelihood.evidence(Gaussian(mean, variance))
    kept = (1 - variance * curvature).clamp_min(LEAST_VARIANCE_RATIO)
    return Sites((curvature / kept).to(signal.mean), ((curvature * mean + slope) / kept).to(signal.mean))

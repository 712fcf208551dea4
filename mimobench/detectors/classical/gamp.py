"""Generalised approximate message passing."""

from typing import Any, ClassVar

import torch

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.belief_detector import BeliefDetector
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.common import Outputs, in_double, in_pieces, real_problem
from mimobench.detectors.classical.quantised import Likelihood
from mimobench.detectors.classical.sites import Gaussian
from mimobench.kernels.denoising import TINY
from mimobench.signal.real import posterior

# Where it diverges, this keeps its estimates finite.
_LIMIT = 1e3


class GAMP(BeliefDetector):
    """With H2 the squares of H, from x = 0, v = 1/2 and w = 0:

        vp = H2 v;   p = Hx - vp w;   (w, vw) = the slope and curvature of the likelihood, for a signal N(p, vp)
        t = 1 / (H2' vw);   r = x + t H'w;   (x, v) = posterior(r, t)

    After the first iteration, w, vw and the x in r keep the share `damping` of their old values. The answer is r.
    With no ADC the likelihood is Gaussian, and this is AMP with a variance for each component.
    """

    card = Card(
        summary="Approximate message passing with the exact likelihood of the ADC's bins",
        paper="Rangan 2011; for quantised MIMO, Wen et al. 2016",
        differences="It is damped, and works on real components. Like AMP, it assumes independent entries of H.",
    )
    accepts = ("adc",)
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {"damping": (0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 0.9, 0.95)}

    iterations: int = 30
    damping: float = 0.2

    def __post_init__(self) -> None:
        require_between(1, 10_000, iterations=self.iterations)
        require_between(0, 1, damping=self.damping)

    def _beliefs(self, obs: Observation) -> Beliefs:
        return Beliefs(*in_pieces(in_double(obs), self._iterate, 32 * obs.H.shape[1]))

    def _iterate(self, obs: Observation) -> Outputs:
        H, y, noise = real_problem(obs)
        squares = H.square()
        levels = obs.levels
        likelihood = Likelihood(obs, noise)
        x = y.new_zeros(*y.shape[:2], H.shape[2])
        variance = torch.full_like(x, 0.5)
        damped_x = x
        slope = curvature = torch.zeros_like(y)
        for iteration in range(self.iterations):
            share = 1 - self.damping if iteration else 1.0
            spread = variance @ squares.mT
            evidence = likelihood.evidence(Gaussian(x @ H.mT - spread * slope, spread))
            slope = slope.lerp(evidence.slope, share)
            curvature = curvature.lerp(evidence.curvature, share)
            damped_x = damped_x.lerp(x, share)
            t = 1 / (curvature @ squares + TINY)
            r = (damped_x + t * (slope @ H)).clamp(-_LIMIT, _LIMIT)
            x, variance = posterior(r, t, levels)
        return r, t

    def multiplications(self, scenario: Scenario) -> float:
        return self.iterations * 16 * scenario.rx * scenario.tx

    def channel_multiplications(self, scenario: Scenario) -> float:
        return 0

"""Approximate message passing."""

import torch
from torch import Tensor

from mimobench.detectors.classical.common import real_problem
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario, require_between
from mimobench.signal.real import complex_vector, posterior


class AMP(Detector):
    """From x = 0, e = y and w = 0, with s the noise variance of a real component:

        (x, v) = posterior(x + H'e, s + w);   w' = (K/N) mean(v);   e = y - Hx + e w' / (s + w);   w = w'

    This is the form behind the published curves. It has no damping, so it floors at high SNR and diverges on
    correlated channels.
    """

    card = Card(
        summary="Approximate message passing, undamped",
        paper="Jeon et al. 2015",
    )

    iterations: int = 50

    def __post_init__(self) -> None:
        require_between(1, 10_000, iterations=self.iterations)

    def detect(self, obs: Observation) -> Tensor:
        H, y, noise_var = real_problem(obs)
        levels, residual = obs.levels, y
        x, interference = y.new_zeros(*y.shape[:2], H.shape[2]), torch.zeros_like(y[..., :1])
        for _ in range(self.iterations):
            total = noise_var + interference
            x, variance = posterior(torch.baddbmm(x, residual, H), total, levels)
            interference = variance.sum(-1, keepdim=True) / H.shape[1]
            residual = torch.baddbmm(y, x, H.mT, alpha=-1).addcmul_(residual, interference / total)
        return complex_vector(x)

    def multiplications(self, scenario: Scenario) -> float:
        return self.iterations * 8 * scenario.rx * scenario.tx

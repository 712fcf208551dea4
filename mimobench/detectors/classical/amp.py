"""Approximate message passing."""

from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.amp_kernel import compiled_amp
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.common import Outputs, real_problem, with_fallback
from mimobench.kernels.denoising import TINY
from mimobench.signal.real import posterior


class AMP(Detector):
    """From x = 0, e = y and w = 0, with s the noise variance of a real component:

        (x, v) = posterior(x + H'e, s + w);   w' = (K/N) mean(v);   e = y - Hx + e w' / (s + w);   w = w'

    This is the form behind the published curves. It has no damping, so it floors at high SNR and diverges on
    correlated channels.
    """

    card = Card(
        summary="Approximate message passing, undamped",
        paper="Jeon et al. 2015",
        differences="It is the undamped form behind the curves that the RE-MIMO and MMNet papers publish.",
    )
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {
        "iterations": (1, 2, 3, 5, 10, 20, 50, 100, 300, 1000, 3000, 10_000)
    }

    iterations: int = 50
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 10_000, iterations=self.iterations)

    def detect(self, obs: Observation) -> Tensor:
        return self._beliefs(obs).denoised(obs.levels).estimates

    def detect_soft(self, obs: Observation) -> Tensor:
        return self._beliefs(obs).llrs(obs.levels)

    def _beliefs(self, obs: Observation) -> Beliefs:
        compiled = partial(
            compiled_amp,
            noise=max(obs.noise_var / 2, TINY),
            levels=obs.levels.float().numpy(force=True),
            iterations=self.iterations,
            damped=False,
        )
        return Beliefs(*with_fallback(obs, self.kernel, compiled, self._plain))

    def _plain(self, obs: Observation) -> Outputs:
        H, y, noise_var = real_problem(obs)
        levels = obs.levels
        residual = y
        x = y.new_zeros(*y.shape[:2], H.shape[2])
        interference = torch.zeros_like(y[..., :1])
        for _ in range(self.iterations):
            r = torch.baddbmm(x, residual, H)
            total = noise_var + interference
            x, variance = posterior(r, total, levels)
            interference = variance.sum(-1, keepdim=True) / H.shape[1]
            residual = torch.baddbmm(y, x, H.mT, alpha=-1).addcmul_(residual, interference / total)
        return r, total.expand_as(r)

    def multiplications(self, scenario: Scenario) -> float:
        return self.iterations * 8 * scenario.rx * scenario.tx

    def channel_multiplications(self, scenario: Scenario) -> float:
        return 0

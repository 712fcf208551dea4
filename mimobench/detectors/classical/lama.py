"""Large MIMO AMP, with column gains and damping."""

from functools import partial
from typing import Any, ClassVar

import torch

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.amp_kernel import LIMIT, compiled_amp
from mimobench.detectors.classical.belief_detector import BeliefDetector
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.common import (
    Outputs,
    gram_multiplications,
    real_problem,
    triangle_multiplications,
    with_fallback,
)
from mimobench.kernels.denoising import TINY
from mimobench.signal.real import posterior


class LAMA(BeliefDetector):
    """With G = H'H, d its diagonal and b = H'y; from x = 0, z = b / d, p = sum(d) / 2N and t = (p + s) / d:

        (x', v) = posterior(z, t);   p' = (sum(d v) / N + p) / 2;   t = ((p' + s) / d + t) / 2
        z = x' + (b - Gx') / d + (z - x) p' / (p + s);   x = x';   p = p'

    Like AMP, it diverges on correlated channels.
    """

    card = Card(
        summary="AMP on the Gram matrix, with column gains and damping",
        paper="Jeon et al. 2015; released code: IIP-Group/massiveMIMOdetection",
        differences="It is the damped form on the Gram matrix of the released code, which follows Jeon et al. 2019. "
        "It slices the last estimate, as that code does; the LLRs are ours.",
    )
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {
        "iterations": (1, 2, 3, 5, 10, 20, 30, 60, 120, 300, 1000, 3000, 10_000)
    }

    iterations: int = 30
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 10_000, iterations=self.iterations)

    def _beliefs(self, obs: Observation) -> Beliefs:
        compiled = partial(
            compiled_amp,
            noise=max(obs.noise_var / 2, TINY),
            levels=obs.levels.float().numpy(force=True),
            iterations=self.iterations,
            damped=True,
        )
        return Beliefs(*with_fallback(obs, self.kernel, compiled, self._plain))

    def _plain(self, obs: Observation) -> Outputs:
        H, y, noise_var = real_problem(obs)
        gram = H.mT @ H
        matched = y @ H
        levels = obs.levels
        power = gram.diagonal(dim1=1, dim2=2)[:, None].clamp_min(TINY)
        x = torch.zeros_like(matched)
        z = matched / power
        spread = power.sum(-1, keepdim=True) / (2 * H.shape[1])
        t = (spread + noise_var) / power
        for _ in range(self.iterations):
            new_x, variance = posterior(z, t, levels)
            new_spread = ((power * variance).sum(-1, keepdim=True) / H.shape[1] + spread) / 2
            onsager = (z - x) * (new_spread / (spread + noise_var))
            t = ((new_spread + noise_var) / power + t) / 2
            z = (new_x + (matched - new_x @ gram) / power + onsager).clamp(-LIMIT, LIMIT)
            x = new_x
            spread = new_spread
        return z, t

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + self.iterations * 4 * scenario.tx**2

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario)

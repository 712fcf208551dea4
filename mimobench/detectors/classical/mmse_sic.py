"""MMSE successive interference cancellation."""

from functools import partial

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.cancellation_kernel import compiled_cancellation
from mimobench.detectors.classical.common import (
    Outputs,
    eliminate,
    gram_multiplications,
    in_double,
    loaded,
    real_normal_equations,
    symmetric_inverse,
    triangle_multiplications,
    with_fallback,
)
from mimobench.signal.qam import Qam
from mimobench.signal.real import nearest_index


class MMSESIC(Detector):
    """With P = (H'H + noise_var I)^-1 and m = P H'y in real form, K times:

        k = the undecided component with the least P_kk;   r_k = m_k / (1 - noise_var P_kk)
        m += P[:, k] (slice(r_k) - m_k) / P_kk;   drop k from P

    The answer is r. Its LLRs take every earlier decision to be right, so they are overconfident.
    """

    card = Card(
        summary="Unbiased MMSE with ordered successive cancellation",
        differences="It orders and cancels real components, not whole symbols.",
    )

    kernel: bool = True

    def detect(self, obs: Observation) -> Tensor:
        return self._beliefs(obs).estimates

    def detect_soft(self, obs: Observation) -> Tensor:
        return self._beliefs(obs).llrs(obs.levels)

    def _beliefs(self, obs: Observation) -> Beliefs:
        compiled = partial(compiled_cancellation, diagonal=obs.noise_var, paired=False, qam=Qam(len(obs.constellation)))
        means, noise_gains = with_fallback(obs, self.kernel, compiled, self._plain)
        return Beliefs(means, obs.noise_var / 2 * noise_gains)

    def _plain(self, obs: Observation) -> Outputs:
        gram, matched = real_normal_equations(obs)
        levels = in_double(obs).levels
        covariance = symmetric_inverse(loaded(gram, obs.noise_var))
        means = matched @ covariance
        estimates = torch.empty_like(matched)
        variances = torch.empty_like(matched)
        for user, variance, influence in eliminate(covariance):
            place = user[:, None, None].expand(-1, means.shape[1], 1)
            mean = means.gather(2, place)
            gain = (1 - obs.noise_var * variance).clamp_min(1e-12)[:, None, None]
            estimates.scatter_(2, place, mean / gain)
            variances.scatter_(2, place, (variance[:, None, None] / gain).clamp_max(1e30).expand_as(mean))
            means.addcmul_(levels[nearest_index(mean / gain, levels)] - mean, influence[:, None])
        # A singular channel with no noise leaves estimates that mean nothing, and may overflow.
        return estimates.nan_to_num().clamp(-1e3, 1e3), variances.nan_to_num(1e30)

    def multiplications(self, scenario: Scenario) -> float:
        users = 2 * scenario.tx
        return gram_multiplications(scenario) + 5 * users**3 // 12 + 3 * users**2 // 2

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario) + 5 * (2 * scenario.tx) ** 3 // 12

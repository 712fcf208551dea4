"""Unbiased linear MMSE."""

from functools import partial

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import (
    Outputs,
    gram_multiplications,
    loaded,
    normal_equations,
    triangle_multiplications,
    with_fallback,
)
from mimobench.detectors.classical.demapper_kernel import compiled_llrs
from mimobench.detectors.classical.mmse_kernel import compiled_mmse
from mimobench.signal.llrs import llrs_from_gaussian
from mimobench.signal.qam import Qam
from mimobench.signal.real import gaussian_logits, real_vector


def linear_estimates(obs: Observation, diagonal: float, kernel: bool) -> Outputs:
    """Unbiased estimates for the filter (H^H H + diagonal I)^-1 H^H, and their variances over the noise variance.

    The variances hold for a diagonal of 0, and for one equal to the noise variance.
    """
    return with_fallback(obs, kernel, partial(compiled_mmse, diagonal=diagonal), partial(_plain, diagonal=diagonal))


def linear_llrs(obs: Observation, diagonal: float, kernel: bool) -> Tensor:
    estimates, variances = linear_estimates(obs, diagonal, kernel)
    if kernel and obs.H.is_cpu:
        return compiled_llrs(estimates, obs.noise_var * variances, Qam(len(obs.constellation)).levels)
    return llrs_from_gaussian(estimates, obs.noise_var * variances, obs.constellation)


def linear_probabilities(obs: Observation) -> Tensor:
    """The probabilities (C, V, K, levels) behind the LLRs of `mmse`."""
    estimates, variances = linear_estimates(obs, obs.noise_var, kernel=False)
    halves = (obs.noise_var / 2 * variances).repeat(1, 1, 2)
    return gaussian_logits(real_vector(estimates), halves, obs.levels.to(halves)).softmax(-1)


def _plain(obs: Observation, diagonal: float) -> Outputs:
    gram, matched = normal_equations(obs)
    inverse = torch.linalg.inv(loaded(gram, diagonal))
    gain = (inverse * gram.mT).sum(-1).real.clamp_min(1e-30)[:, None]
    variances = inverse.diagonal(dim1=1, dim2=2).real[:, None] / gain
    return matched @ inverse.mT / gain, variances.clamp_max(1e30).expand(matched.shape)


def mmse_multiplications(scenario: Scenario) -> int:
    return gram_multiplications(scenario) + 4 * scenario.tx**3 // 3 + 5 * scenario.tx**2


def mmse_channel_multiplications(scenario: Scenario) -> int:
    return triangle_multiplications(scenario) + 4 * scenario.tx**3 // 3 + scenario.tx**2


class MMSE(Detector):
    """x = (G + noise_var I)^-1 H^H y with G = H^H H, each user divided by its gain [(G + noise_var I)^-1 G]_kk.

    The LLRs take each estimate's error to be Gaussian, of variance 1 / gain - 1.
    """

    card = Card(summary="Linear MMSE with its bias removed before slicing")
    _answers_each_alone = True

    kernel: bool = True

    def detect(self, obs: Observation) -> Tensor:
        return linear_estimates(obs, obs.noise_var, self.kernel)[0]

    def detect_soft(self, obs: Observation) -> Tensor:
        return linear_llrs(obs, obs.noise_var, self.kernel)

    def multiplications(self, scenario: Scenario) -> float:
        return mmse_multiplications(scenario)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return mmse_channel_multiplications(scenario)

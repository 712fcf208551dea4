"""Unbiased linear MMSE."""

import torch
from torch import Tensor

from mimobench.detectors.classical.common import gram_multiplications, loaded, normal_equations, with_fallback
from mimobench.detectors.classical.mmse_kernel import compiled_mmse
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario


class MMSE(Detector):
    """x = (G + noise_var I)^-1 H^H y with G = H^H H, each user divided by its gain [(G + noise_var I)^-1 G]_kk."""

    card = Card(summary="Linear MMSE with its bias removed before slicing")

    kernel: bool = True

    def detect(self, obs: Observation) -> Tensor:
        if self.kernel and obs.H.is_cpu:
            return with_fallback(obs, compiled_mmse, self._plain)
        return self._plain(obs)

    def _plain(self, obs: Observation) -> Tensor:
        gram, matched = normal_equations(obs)
        inverse = torch.linalg.inv(loaded(gram, obs.noise_var))
        gain = (inverse * gram.mT).sum(-1).real.clamp_min(1e-30)
        return matched @ inverse.mT / gain[:, None]

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + 4 * scenario.tx**3 // 3 + 5 * scenario.tx**2

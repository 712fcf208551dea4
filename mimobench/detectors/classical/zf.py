"""Zero forcing."""

import torch
from torch import Tensor

from mimobench.detectors.classical.common import gram_multiplications, loaded, needs_enough_antennas, normal_equations
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario


class ZeroForcing(Detector):
    """x = (H^H H)^-1 H^H y."""

    card = Card(summary="Least squares, then slicing", needs_noise_var=False)

    def decline(self, scenario: Scenario) -> str | None:
        return needs_enough_antennas(scenario)

    def detect(self, obs: Observation) -> Tensor:
        gram, matched = normal_equations(obs)
        return torch.linalg.solve(loaded(gram, 0), matched.mT).mT

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + 2 * scenario.tx**3 // 3 + 4 * scenario.tx**2

"""Zero forcing."""

from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import gram_multiplications, needs_enough_antennas, triangle_multiplications
from mimobench.detectors.classical.mmse import linear_estimates, linear_llrs


class ZeroForcing(Detector):
    """x = (H^H H)^-1 H^H y. Only its LLRs use the noise variance."""

    card = Card(summary="Least squares, then slicing", needs_noise_var=False)
    _answers_each_alone = True

    kernel: bool = True

    def decline(self, scenario: Scenario) -> str | None:
        return needs_enough_antennas(scenario)

    def detect(self, obs: Observation) -> Tensor:
        return linear_estimates(obs, 0.0, self.kernel)[0]

    def detect_soft(self, obs: Observation) -> Tensor:
        return linear_llrs(obs, 0.0, self.kernel)

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + 2 * scenario.tx**3 // 3 + 4 * scenario.tx**2

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario) + 2 * scenario.tx**3 // 3

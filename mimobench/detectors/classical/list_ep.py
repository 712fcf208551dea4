"""List-EP."""

from torch import Tensor

from mimobench.detectors.classical.common import gram_multiplications
from mimobench.detectors.classical.ep import ep_multiplications, propagate, rising_weights
from mimobench.detectors.classical.kbest import kbest_multiplications, search
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario, require_between
from mimobench.signal.llrs import llrs_from_probabilities


class ListEP(Detector):
    """A mixture of K-best's level probabilities and averaged EP's."""

    card = Card(summary="Our own soft detector: a K-best list, with EP where the list is thin")

    k: int = 512
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 65_536, k=self.k)

    def detect_soft(self, obs: Observation) -> Tensor:
        averaged = propagate(obs, rising_weights(10), 0.9, self.kernel)[1]
        return llrs_from_probabilities(0.6 * search(obs, self.k, True, self.kernel)[1] + 0.4 * averaged)

    def multiplications(self, scenario: Scenario) -> float:
        return (
            ep_multiplications(scenario, 10) + kbest_multiplications(scenario, self.k) - gram_multiplications(scenario)
        )

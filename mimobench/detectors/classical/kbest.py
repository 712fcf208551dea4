"""K-best search."""

import math
from collections.abc import Collection
from typing import Any, ClassVar

from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import triangle_multiplications
from mimobench.detectors.classical.kbest_kernel import Counted, SearchPlan
from mimobench.detectors.classical.kbest_search import kbest_multiplications, search
from mimobench.detectors.classical.priors import llrs_of_paths, require_no_prior
from mimobench.signal.llrs import llrs_from_probabilities
from mimobench.signal.real import complex_vector

_UNOPPOSED_LLR = 4.5


class KBest(Detector):
    """Decide the K real components in V-BLAST's order for P = (H'H + noise_var I)^-1, keeping the k cheapest paths.

    With m a path's current MMSE estimate, a level costs (x - m)^2 / P_kk + noise_var (a^2 - x^2), a being the outer
    level. The second term takes the regularisation out again, so that whole paths are ranked by |y - Hx|^2.

    For LLRs every path counts, whether it survived or was pruned. Each of its steps multiplies its weight by
    exp(-cost / noise_var) / sqrt(P_kk), over the sum of the same on all levels had that component come first. A
    pruned path has `mmse`'s probabilities for the components that it did not reach, and `mmse`'s also get the share
    exp(-`floor`) of the whole.

    With a prior, a level also costs -noise_var log P(x), at the root as on a path, and the prior's means and variances
    take the place of the MMSE load, so that each vector has an order of its own.

    `revision=1` gives the LLRs of release 0.2, whose results it replays: from the survivors alone, each level with a
    probability of at least exp(-`floor`), and scaled by 4.5 / `floor`. They are poor beyond 16-QAM, and take no prior.
    """

    card = Card(
        summary="Breadth-first tree search on the real model, MMSE-ordered",
        paper="Guo and Nilsson 2006",
        differences="Paths are ordered by the MMSE metric. The LLRs are ours: sums over all paths, in which a pruned "
        "one is completed by the linear MMSE probabilities.",
    )
    accepts: ClassVar[Collection[str]] = ("prior",)
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {"floor": (1.0, 2.0, 3.0, 4.5, 7.0, 11.0, 16.0)}
    _answers_each_alone = True

    k: int = 64
    floor: float = 4.5
    revision: int = 2
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 65_536, k=self.k)
        require_between(1, 60, floor=self.floor)
        require_between(1, 2, revision=self.revision)
        if self.revision == 1:
            self.accepts = ()  # type: ignore[misc]

    def detect(self, obs: Observation) -> Tensor:
        return complex_vector(search(obs, SearchPlan(self.k), self.kernel).best)

    def detect_soft(self, obs: Observation) -> Tensor:
        if self.revision == 1:
            require_no_prior(obs)
            shares = search(obs, SearchPlan(self.k, Counted.LEAVES), self.kernel).probabilities
            return _UNOPPOSED_LLR / self.floor * llrs_from_probabilities(shares, math.exp(-self.floor))
        plan = SearchPlan(self.k, Counted.ALL_PATHS, doubt=math.exp(-self.floor))
        return llrs_of_paths(search(obs, plan, self.kernel).probabilities, obs)

    def multiplications(self, scenario: Scenario) -> float:
        return kbest_multiplications(scenario, self.k)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario) + 2 * (2 * scenario.tx) ** 3 // 3

"""List-EP, our own soft detector."""

from collections.abc import Collection
from functools import partial
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import gram_multiplications
from mimobench.detectors.classical.ep import ep_channel_multiplications, ep_multiplications, propagate, rising_weights
from mimobench.detectors.classical.kbest_kernel import Counted, SearchPlan
from mimobench.detectors.classical.kbest_search import guided_search, kbest_multiplications
from mimobench.detectors.classical.mmse_pic import cancellation
from mimobench.detectors.classical.priors import llrs_of_paths, require_no_prior
from mimobench.signal.llrs import llrs_from_probabilities

# Among dense levels a posterior is as wide as its cavity, and rounding alone would decide whether its prior moves.
_MARGIN = 1e-3


def _priors(obs: Observation, iterations: int, damping: float, floor: float, kernel: bool) -> Tensor:
    """EP's Gaussian prior of each component, as a load and a shift (C, V, 2, K)."""
    propagated = propagate(obs, np.zeros(iterations), damping, kernel, floor=floor, margin=_MARGIN, for_search=True)
    return torch.stack(propagated.sites, 2)


class ListEP(Detector):
    """A K-best list, searched around EP's beliefs.

    1. `iterations` of EP give each component a Gaussian prior. A posterior's variance counts as at least `floor`
       times its cavity's, so that the priors stay wider than EP would make them.
    2. K-best prunes with those priors in place of the MMSE one, in an order of the vector's own. The priors cancel
       from the cost of a whole path.
    3. The LLRs are sums over all paths, as in `kbest`. A pruned path has EP's probabilities for the components that
       it did not reach. Decisions are the LLRs' signs.

    `obs.prior` enters EP as it does in `ep`, and the search as it does in `kbest`.

    `revision=1` is the form of release 0.2, whose results it replays. It has no parameter but `k`, and takes
    no prior.
    """

    card = Card(
        summary="A K-best list searched around EP's beliefs, whose pruned paths EP completes",
        authors=("The mimobench authors",),
        differences="It is our own, and has no paper.",
        fitted="3 constants, fitted on training draws by fitting/fit_constants.py",
    )
    accepts: ClassVar[Collection[str]] = ("prior",)

    k: int = 256
    iterations: int = 2
    damping: float = 0.4
    floor: float = 0.4
    revision: int = 2
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 65_536, k=self.k)
        require_between(1, 1000, iterations=self.iterations)
        require_between(0, 1, damping=self.damping)
        require_between(0.01, 1, floor=self.floor)
        require_between(1, 2, revision=self.revision)
        if self.revision == 1:
            self.accepts = ()  # type: ignore[misc]

    def detect_soft(self, obs: Observation) -> Tensor:
        if self.revision == 1:
            require_no_prior(obs)
            return _first_revision(obs, self.k, self.kernel)
        guide = partial(_priors, iterations=self.iterations, damping=self.damping, floor=self.floor, kernel=self.kernel)
        searched = guided_search(obs, SearchPlan(self.k, Counted.ALL_PATHS), self.kernel, guide)
        return llrs_of_paths(searched.probabilities, obs)

    def multiplications(self, scenario: Scenario) -> float:
        guiding = ep_multiplications(scenario, 10 if self.revision == 1 else self.iterations)
        return guiding + kbest_multiplications(scenario, self.k) - gram_multiplications(scenario)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return ep_channel_multiplications(scenario)


def _first_revision(obs: Observation, k: int, kernel: bool) -> Tensor:
    """A list of leaves alone, mixed with EP and with cancellation where it is thin."""
    averaged = propagate(obs, rising_weights(2), 0.2, kernel, floor=0.1, margin=_MARGIN).beliefs.probabilities
    assert averaged is not None
    cancelled = cancellation(obs, 4, kernel).to(averaged)
    guide = partial(_priors, iterations=1, damping=0.0, floor=0.5, kernel=kernel)
    listed = guided_search(obs, SearchPlan(k, Counted.LEAVES), kernel, guide).probabilities.to(averaged)
    doubt = (1 - listed.square().sum(3, keepdim=True)).mean(2, keepdim=True)
    mixture = llrs_from_probabilities(averaged.lerp(listed, (5.35 - 20 * doubt).sigmoid()))
    disagreement = (averaged - cancelled).square().sum(3, keepdim=True).mean(2, keepdim=True)
    share = (doubt / 0.06).clamp(0, 1).square() / (1 + (disagreement / 0.02).square())
    return (0.77 * mixture).lerp(0.6 * llrs_from_probabilities(cancelled), share)

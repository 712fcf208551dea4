"""MMSE parallel interference cancellation."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.ep import ep_channel_multiplications, ep_multiplications, propagate
from mimobench.detectors.classical.priors import llrs_of_likelihoods


def cancellation(obs: Observation, passes: int, kernel: bool) -> Tensor:
    """The last pass's level probabilities."""
    last_alone = np.eye(passes)[-1]
    probabilities = propagate(obs, last_alone, 0, kernel, cancelling=True).beliefs.probabilities
    assert probabilities is not None
    return probabilities


class MMSEPIC(Detector):
    """With G = H'H, b = H'y and s the noise variance of a real component; from m = 0 and v = 1/2, a pass is

        W = (G diag v + s I)^-1;   mu = diag(W G);   r = m + W (b - G m) / mu;   t = 1/mu - v
        (m, v) = posterior(r, t)

    The answer is r. That is EP's cavity for a prior of mean m and variance v, so it runs on EP's kernel.

    With `obs.prior`, m and v start at its moments, and it enters each posterior. `iterations=1` is then the paper's
    detector, on real components. Later iterations return part of a bit's prior to it through the other users, so with
    more than one they take the prior times `prior_weight`.
    """

    card = Card(
        summary="Soft parallel interference cancellation, with an MMSE filter in each pass",
        paper="Studer et al. 2011",
        differences="It works on real components, and feeds its own posteriors back between those of a decoder.",
        fitted="the weight of a decoder's prior, fitted on training draws by fitting/fit_feedback.py",
    )
    accepts = ("prior",)
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {"iterations": (1, 2, 3, 4, 6, 10, 20, 40)}

    iterations: int = 4
    prior_weight: float = 0.55
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 1000, iterations=self.iterations)
        require_between(0.01, 2, prior_weight=self.prior_weight)

    def _weighted(self, obs: Observation) -> Observation:
        if obs.prior is None or self.iterations == 1:
            return obs
        return replace(obs, prior=self.prior_weight * obs.prior)

    def detect(self, obs: Observation) -> Tensor:
        weights = np.zeros(self.iterations)
        return propagate(self._weighted(obs), weights, 0, self.kernel, cancelling=True).beliefs.estimates

    def detect_soft(self, obs: Observation) -> Tensor:
        return llrs_of_likelihoods(cancellation(self._weighted(obs), self.iterations, self.kernel), obs)

    def multiplications(self, scenario: Scenario) -> float:
        return ep_multiplications(scenario, self.iterations)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return ep_channel_multiplications(scenario)

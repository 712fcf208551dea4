"""Expectation propagation for noise with heavy tails."""

from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
import torch

from mimobench.channels.noises import NOISES
from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.belief_detector import BeliefDetector
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.common import Outputs, in_double, in_pieces, with_fallback
from mimobench.detectors.classical.ep import LLR_SCALE, rising_weights
from mimobench.detectors.classical.ep_kernel import LEAST_NOISE
from mimobench.detectors.classical.ep_robust_kernel import Settings, compiled_robust_ep
from mimobench.detectors.classical.sites import Gaussian, Sites
from mimobench.detectors.classical.weighted_antennas import weighted_cavities, weighted_multiplications
from mimobench.errors import unknown_name
from mimobench.signal.real import gaussian_logits, posterior, real_matrix, real_vector

_COMPONENTS = 16
# The grid's quantiles. One that stops short of the rare, huge outliers leaves an error floor.
_LOWEST = 1e-3
_HIGHEST = 1 - 1e-7
_NOISE_ALONE = 4
# Above this noise variance, the priors keep the matrices well enough conditioned for single precision.
_LOUD = 1e-3


@cache
def _mixture(law: str) -> np.ndarray:
    """Variances on a geometric grid, and the logarithms of their weights."""
    variances = NOISES[law].variances()
    grid = np.geomspace(variances.ppf(_LOWEST), variances.ppf(_HIGHEST), _COMPONENTS)
    return np.array([grid, np.log(np.diff(variances.cdf([0, *np.sqrt(grid[1:] * grid[:-1]), np.inf])))])


class RobustEP(BeliefDetector):
    """EP in which each of the N real antennas has a precision w of its own, from 1/s. The noise is a mixture of
    Gaussians of variances v_j that approximates `law`. An iteration is

        C = (H' diag(w) H + diag lam)^-1;   mu = C (H' (w y) + g);   EP's update of lam and g, after the first four
        z = H mu;   d = diag(H C H');   t = d / (1 - w d);   e = y - z - t w (z - y)
        q_j ~ weight_j N(e; 0, t + v_j);   w' = 1 / (1 / sum_j (q_j / (t + v_j)) - t);   w = sqrt(w w')

    The precisions settle early, so after the first four iterations they are updated in every second one. With
    `revision=1`, which replays the results of release 0.2, they are in each.

    A scenario does not tell the noise law, so `law` keeps one value across sets.
    """

    card = Card(
        summary="EP that also infers each antenna's noise variance, for noise with heavy tails",
        differences="It follows no one paper: it is EP with a Gaussian-mixture likelihood.",
    )
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {
        "damping": (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.998, 0.9995, 0.9999)
    }
    _llr_scale = LLR_SCALE

    law: str = "student-t"
    iterations: int = 24
    damping: float = 0.8
    revision: int = 2
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(_NOISE_ALONE + 1, 1000, iterations=self.iterations)
        require_between(0, 1, damping=self.damping)
        require_between(1, 2, revision=self.revision)
        if self.law not in NOISES or NOISES[self.law].variances() is None:
            raise unknown_name("law", self.law, [name for name, law in NOISES.items() if law.variances() is not None])

    def _beliefs(self, obs: Observation) -> Beliefs:
        variances, log_weights = _mixture(self.law)
        settings = Settings(
            noise=max(obs.noise_var / 2, LEAST_NOISE),
            levels=obs.levels.float().numpy(force=True),
            share=1.0 - self.damping,
            weights=rising_weights(self.iterations),
            noise_alone=_NOISE_ALONE,
            reweighs=self._reweighs(),
            mixture=np.array([variances, np.exp(log_weights)], np.float32),
        )
        return Beliefs(*with_fallback(obs, self.kernel, partial(compiled_robust_ep, settings=settings), self._plain))

    def _reweighs(self) -> np.ndarray:
        index = np.arange(self.iterations)
        due = (index < _NOISE_ALONE) | (index % 2 == 1) | (self.revision == 1)
        return due & (index < self.iterations - 1)

    def _plain(self, obs: Observation) -> Outputs:
        precise_enough = obs if obs.noise_var > _LOUD else in_double(obs)
        return in_pieces(precise_enough, self._iterate, 8 * obs.H[0].numel())

    def _iterate(self, obs: Observation) -> Outputs:
        H = real_matrix(obs.H)
        y = real_vector(obs.y)
        noise = max(obs.noise_var / 2, LEAST_NOISE)
        variances, log_weights = y.new_tensor(_mixture(self.law))[..., None, None, None]
        precisions = torch.full_like(y, 1 / noise)
        sites = Sites.uninformed(y.new_empty(*y.shape[:2], H.shape[2]))
        probabilities = y.new_zeros(*sites.shift.shape, len(obs.levels))
        reweighs = self._reweighs()
        for index, weight in enumerate(rising_weights(self.iterations)):
            cavities = weighted_cavities(H, y, precisions, sites)
            if cavities is None:
                return self._iterate(in_double(obs))
            cavity, signal = cavities
            probabilities += weight * gaussian_logits(*cavity, obs.levels).softmax(-1)
            if index >= _NOISE_ALONE:
                sites = sites.towards(cavity, Gaussian(*posterior(*cavity, obs.levels)), 1 - self.damping)
            if not reweighs[index]:
                continue
            totals = signal.variance + noise * variances
            shares = (log_weights - 0.5 * (totals.log() + (y - signal.mean).square() / totals)).softmax(0) / totals
            precisions = (precisions * shares.sum(0) / (shares * noise * variances).sum(0)).sqrt()
        return cavity.mean, cavity.variance, probabilities

    def multiplications(self, scenario: Scenario) -> float:
        whole = weighted_multiplications(scenario.rx, scenario.tx)
        if self.revision == 1:
            return self.iterations * whole
        weighings = 1 + int(self._reweighs().sum())
        return weighings * whole + (self.iterations - weighings) * weighted_multiplications(0, scenario.tx)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return 0

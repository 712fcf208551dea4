"""List-EP, our own soft detector."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from mimobench.detectors.classical.common import Outputs, gram_multiplications, in_pieces, with_fallback
from mimobench.detectors.classical.ep import ep_multiplications, propagate, rising_weights
from mimobench.detectors.classical.kbest import kbest_multiplications, plain_search
from mimobench.detectors.classical.kbest_kernel import compiled_kbest
from mimobench.detectors.classical.mmse_pic import cancellation
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario, require_between
from mimobench.plugins.devices import widened
from mimobench.signal.llrs import llrs_from_probabilities
from mimobench.signal.qam import Qam

# All fitted on training draws, mostly of the narrowband coded sets' conditions near a rate of 0.8.
_ITERATIONS, _DAMPING, _FLOOR, _PASSES = 2, 0.2, 0.1, 4
_GUIDE_FLOOR = 0.5
_TRUST, _DISTRUST, _MIXTURE_SCALE = 5.35, 20.0, 0.77
_UNSURE, _APART, _CANCELLING_SCALE = 0.06, 0.02, 0.6
# Among dense levels a posterior is as wide as its cavity, and rounding alone would decide whether its prior moves.
_MARGIN = 1e-3


class ListEP(Detector):
    """A K-best list, searched around EP's beliefs, and mixed with EP's own probabilities where it is thin.

    1. One step of EP gives each component a Gaussian prior, with a posterior variance of at least half its cavity's.
    2. K-best prunes with those priors in place of the MMSE one, in an order of the vector's own. That gives the rate
       of a plain list four times as long. The priors cancel from the cost of a whole path.
    3. Let p be the list's level probabilities, q those of two averaged EP iterations, and r those of `mmse-pic`.
       With d the mean of 1 - sum p^2, and g that of sum (q - r)^2:

        w = sigmoid(5.35 - 20 d);   a = min(1, d / 0.06)^2 / (1 + (g / 0.02)^2)
        LLR = 0.77 (1 - a) LLR(w p + (1 - w) q) + 0.6 a LLR(r)

    A list that is unsure holds little of the posterior, so it gets less weight. Cancellation is then better than
    either if the channel is well conditioned, which shows in its agreeing with EP. Decisions are the LLRs' signs.
    """

    card = Card(
        summary="A K-best list searched around EP's beliefs, mixed with EP and cancellation where the list is thin",
        authors=("The mimobench authors",),
        differences="It is our own, and has no paper. Its few constants were fitted on training draws.",
    )

    k: int = 256
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 65_536, k=self.k)

    def detect_soft(self, obs: Observation) -> Tensor:
        averaged = propagate(obs, rising_weights(_ITERATIONS), _DAMPING, self.kernel, floor=_FLOOR, margin=_MARGIN)[1]
        cancelled = cancellation(obs, _PASSES, self.kernel).to(averaged)
        listed = self._list(obs)[1].to(averaged)
        doubt = (1 - listed.square().sum(3, keepdim=True)).mean(2, keepdim=True)
        mixture = llrs_from_probabilities(averaged.lerp(listed, (_TRUST - _DISTRUST * doubt).sigmoid()))
        apart = (averaged - cancelled).square().sum(3, keepdim=True).mean(2, keepdim=True)
        share = (doubt / _UNSURE).clamp(0, 1).square() / (1 + (apart / _APART).square())
        return (_MIXTURE_SCALE * mixture).lerp(_CANCELLING_SCALE * llrs_from_probabilities(cancelled), share)

    def _guide(self, obs: Observation) -> Tensor:
        return torch.stack(propagate(obs, np.zeros(1), 0, self.kernel, floor=_GUIDE_FLOOR, margin=_MARGIN)[2:], 2)

    def _list(self, obs: Observation) -> Outputs:
        def compiled(H: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
            return compiled_kbest(
                H, y, obs.noise_var, Qam(len(obs.constellation)), self.k, True, self._guide(obs).numpy()
            )

        users = 2 * obs.H.shape[2]
        return with_fallback(
            obs, self.kernel, compiled, partial(in_pieces, method=self._plain, entries=users * (users + self.k))
        )

    def _plain(self, obs: Observation) -> Outputs:
        apart = replace(obs, H=obs.H.repeat_interleave(obs.y.shape[1], 0), y=obs.y.flatten(0, 1)[:, None])
        outputs = plain_search(apart, self.k, True, widened(self._guide(obs)).flatten(0, 1))
        return tuple(output[:, 0].unflatten(0, obs.y.shape[:2]) for output in outputs)

    def multiplications(self, scenario: Scenario) -> float:
        return (
            ep_multiplications(scenario, 10) + kbest_multiplications(scenario, self.k) - gram_multiplications(scenario)
        )

"""The bound whose hint is a list from a breadth-first search."""

import numpy as np

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.bound_list_kernel import new_lists, sample_list
from mimobench.detectors.classical.ep import propagate
from mimobench.detectors.classical.posterior_bound import PosteriorBound, coldness, random_words
from mimobench.detectors.classical.tree import ChannelTree, Tree, grow, loaded_inverse, new_tree
from mimobench.signal.qam import Qam

# Paths times real components. Each takes about 12 bytes.
_MOST_ENTRIES = 1 << 25
# As in `list-ep`. They steer the search, and the bound holds whatever they are.
_DAMPING = 0.4
_FLOOR = 0.4
_MARGIN = 1e-3


class ListBound(PosteriorBound):
    """The best detector that is given a list of about `k` vectors, of which one was sent.

    A breadth-first search of the real tree keeps each child of weight w with probability q = min(1, c w), where c lets
    at most about `k` survive. A survivor then weighs w / q. The draw is conditioned on the sent path surviving, which
    makes any outcome 1 / q times as likely for that path. So the final weights are the sent vector's posterior.

    `iterations` of EP give the priors and the order that steer the search, without the sent vector. With none, the
    vectors of a channel share the MMSE tree, which is quicker and looser.
    """

    card = Card(
        summary="Reference curve: the best detector given a list that holds the sent vector; never ranked",
        authors=("The mimobench authors",),
        randomised=True,
        differences="It is told the sent vector and the true channel. In Gaussian noise no detector has a lower SER "
        "or a higher rate. It does not bound the BLER, and it tightens as k grows.",
    )

    k: int = 512
    iterations: int = 2

    def __post_init__(self) -> None:
        require_between(1, 65_536, k=self.k)
        require_between(0, 1000, iterations=self.iterations)

    def decline(self, scenario: Scenario) -> str | None:
        most = _MOST_ENTRIES // (2 * scenario.tx)
        if self.k > most:
            return f"its list for {scenario.tx} users would take too much memory; give a k of at most {most}"
        return None

    def posteriors(self, obs: Observation, sent: np.ndarray) -> np.ndarray:
        qam = Qam(len(obs.constellation))
        vectors, size = sent.shape
        channel = ChannelTree(obs.H[0].numpy(force=True).astype(np.complex128, order="C"), obs.noise_var, qam.side)
        matched = channel.matched(obs.y[0].numpy(force=True))
        loads, shifts = self._priors(obs, channel)
        words = random_words(obs, size)
        lists = new_lists(size, qam.side, self.k)
        cold = coldness(obs)
        joint = np.zeros((vectors, size // 2, qam.side, qam.side))
        for vector in range(vectors):
            covariance = loaded_inverse(channel.gram, loads[vector]) if self.iterations else channel.covariance
            mean = covariance @ (matched[vector] + shifts[vector])
            tree = _tree(covariance, loads[vector], qam.side) if self.iterations else channel.tree
            penalties = cold * _penalties(mean, loads[vector], shifts[vector], qam.side)
            sample_list(tree, mean, penalties, cold, self.k, sent[vector], words[vector], lists, joint[vector])
        return joint

    def _priors(self, obs: Observation, channel: ChannelTree) -> tuple[np.ndarray, np.ndarray]:
        """Each component's Gaussian prior, as a load and a shift (V, K) at unit spacing."""
        if not self.iterations:
            loads = np.tile(channel.loads, (obs.y.shape[1], 1))
            return loads, np.zeros_like(loads)
        weights = np.zeros(self.iterations)
        sites = propagate(obs, weights, _DAMPING, True, floor=_FLOOR, margin=_MARGIN, for_search=True).sites
        loads, shifts = (site[0].numpy(force=True).astype(np.float64, order="C") for site in sites)
        return np.maximum(loads, channel.least), shifts / channel.spacing


def _tree(covariance: np.ndarray, loads: np.ndarray, side: int) -> Tree:
    """In V-BLAST's order. `covariance` is used up."""
    tree = new_tree(len(loads), side)
    unused = np.zeros(len(loads))
    grow(tree, covariance, loads, unused, unused, 0.0)
    return tree


def _penalties(mean: np.ndarray, loads: np.ndarray, shifts: np.ndarray, side: int) -> np.ndarray:
    """The costs (K, levels) that take the priors out again, so that a whole path costs |y - Hx|^2 and a constant."""
    levels = np.arange(side) - (side - 1) / 2
    # They are counted from the likeliest level, so that single precision is enough where it matters.
    nearest = np.clip(np.floor(mean) + 0.5, levels[0], levels[-1])[:, None]
    return (levels - nearest) * (2 * shifts[:, None] - loads[:, None] * (levels + nearest))

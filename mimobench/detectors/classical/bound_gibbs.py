"""The bound whose hint is a Markov chain through the sent vector."""

import numpy as np

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.observation import Observation
from mimobench.detectors.classical.bound_gibbs_kernel import count_states
from mimobench.detectors.classical.common import real_normal_equations
from mimobench.detectors.classical.posterior_bound import PosteriorBound, coldness, random_words
from mimobench.kernels.simd import LANES, aligned_zeros
from mimobench.signal.qam import Qam


class GibbsBound(PosteriorBound):
    """The best detector that is given the states of a Gibbs sampler, of which one was sent.

    The sent vector is a draw from the posterior, so a chain that starts there is stationary at once. A sweep goes
    through the real components and back, which makes the chain reversible. So two runs from the sent vector, of
    `sweeps` in all and split at random, are one chain that has the sent vector equally likely at each of its places.
    Given that chain, the sent vector's posterior is the share of the states, however badly the chain mixes.

    One run from the sent vector, or an average of the conditional probabilities, would not be that posterior. Its
    entropy would still bound H(bit | y), but the scorer counts errors and cross-entropy.
    """

    card = Card(
        summary="Reference curve: the best detector given a Gibbs chain through the sent vector; never ranked",
        authors=("The mimobench authors",),
        randomised=True,
        differences="It is told the sent vector and the true channel. In Gaussian noise no detector has a lower SER "
        "or a higher rate. It does not bound the BLER, and it is tight only where the chain mixes.",
    )

    sweeps: int = 1000

    def __post_init__(self) -> None:
        require_between(1, 1_000_000, sweeps=self.sweeps)

    def posteriors(self, obs: Observation, sent: np.ndarray) -> np.ndarray:
        qam = Qam(len(obs.constellation))
        vectors, size = sent.shape
        gram, matched = (tensor[0].numpy(force=True) for tensor in real_normal_equations(obs))
        # States are kept as steps from the sent vector, so that single precision is enough at any SNR.
        pulls = coldness(obs) * (matched - qam.levels[sent] @ gram) / qam.spacing
        coupling = (coldness(obs) * gram).astype(np.float32, order="C")
        words = random_words(obs, 2)
        counts = np.zeros((vectors + LANES, size // 2, qam.side, qam.side), np.int32)
        for start in range(0, vectors, LANES):
            # Spare lanes repeat the last vector.
            chosen = np.arange(start, start + LANES).clip(max=vectors - 1)
            turns = words[chosen, 0] % (self.sweeps + 1)
            streams = words[chosen, 1].astype(np.uint64)
            in_lanes = (_in_lanes(pulls[chosen]), _in_lanes(sent[chosen]))
            count_states(coupling, *in_lanes, self.sweeps, turns, streams, counts[start : start + LANES])
        return counts[:vectors] / (self.sweeps + 1)


def _in_lanes(values: np.ndarray) -> np.ndarray:
    lanes = aligned_zeros(values.shape[1], LANES)
    lanes[:] = values.T
    return lanes

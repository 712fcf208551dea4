"""Each sender's own covariance over time, frequency and the array, learnt from the slot in hand.

A covariance is the Kronecker product of a few small ones, so that one slot has enough samples for each.
"""

from functools import reduce

import numpy as np

from mimobench.receivers.joint.constants import USUAL_WEIGHT

_LEAST_SHARE = 1e-9


class Profile:
    """One factor, for each sender: `vectors` diag(`powers`) `vectors`^H. It starts at the `usual` (senders, n, n).

    Only one factor of a product may learn the sender's power. The others keep their trace.
    """

    def __init__(self, usual: np.ndarray, learns_power: bool = False) -> None:
        self.size = usual.shape[1]
        self._usual = usual
        self._learns_power = learns_power
        self._set(usual)

    @property
    def root(self) -> np.ndarray:
        return self.vectors * np.sqrt(self.powers)[:, None]

    def _set(self, covariance: np.ndarray) -> None:
        powers, self.vectors = np.linalg.eigh(covariance)
        self.powers = np.maximum(powers, _LEAST_SHARE * powers[:, -1:])
        if not self._learns_power:
            self.powers *= (np.einsum("uii->u", self._usual).real / self.powers.sum(1))[:, None]

    def learn(self, seen: np.ndarray, expected: np.ndarray) -> None:
        """MacKay's update. Where `root` makes the prior white, `seen` sums the outer products of the posterior means.

        `expected` is its mean were the prior right, and so counts the samples that each direction has had. A direction
        with few stays near the usual covariance.
        """
        inverse_root = (self.vectors / np.sqrt(self.powers)[:, None]).conj().mT
        with_usual = seen + USUAL_WEIGHT * inverse_root @ self._usual @ inverse_root.conj().mT
        counts, directions = np.linalg.eigh(expected)
        scaling = self.root @ (directions / np.sqrt(counts.clip(0) + USUAL_WEIGHT)[:, None]) @ directions.conj().mT
        self._set(scaling @ with_usual @ scaling.conj().mT)


def kronecker(matrices: list[np.ndarray]) -> np.ndarray:
    """For each sender, the Kronecker product of its matrices."""
    return reduce(_of_two, matrices)


def _of_two(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    product = first[:, :, None, :, None] * second[:, None, :, None, :]
    return product.reshape(len(first), first.shape[1] * second.shape[1], -1)


def learn_factors(profiles: list[Profile], seen: np.ndarray, expected: np.ndarray) -> None:
    """`Profile.learn` for matrices over the whole product. Each factor takes their trace over the other factors."""
    before = 1
    for profile in profiles:
        axes = (before, profile.size, seen.shape[1] // (before * profile.size))
        traces = [np.einsum("uaibajb->uij", matrix.reshape(-1, *axes, *axes)) for matrix in (seen, expected)]
        profile.learn(*(trace.astype(complex) for trace in traces))
        before *= profile.size

"""What the elements say of their symbols: expectation propagation on the normal equations.

Elements lie along the last axis, so that every step works on long rows. An axis of length 2 is the real and the
imaginary part.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mimobench.receivers.joint.inverse_kernel import loaded_inverses
from mimobench.signal.qam import Qam

_GAUSSIAN_PRECISION = 2.0  # of a real component of a symbol of unit energy
_LEAST_VARIANCE = 1e-6
_LEAST_NARROWING = 1.001
# A Gram matrix comes in single precision, and this keeps a singular one from turning indefinite.
_ROUNDING = 1e-6
_LEAST_LOGIT = -60.0


class Equations(NamedTuple):
    """H^H H and H^H y, for white noise of unit variance. The senders are the users, and then any interferers."""

    gram: np.ndarray  # (senders, senders, elements)
    matched: np.ndarray  # (senders, elements)

    def at(self, elements: np.ndarray) -> "Equations":
        return Equations(self.gram[..., elements], self.matched[..., elements])

    def given(self, known: np.ndarray, symbols: np.ndarray) -> "Equations":
        """Those of the other senders, once the `symbols` of the senders in the mask `known` are cancelled."""
        rows = self.gram[~known]
        return Equations(rows[:, ~known], self.matched[~known] - (rows[:, known] * symbols).sum(1))


class Moments(NamedTuple):
    mean: np.ndarray  # (senders, elements)
    covariance: np.ndarray  # (senders, senders, elements)


@cache
def _labels(qam: Qam) -> np.ndarray:
    """(levels, bits of a component): the Gray code of each level."""
    levels = np.arange(qam.side)
    return ((levels ^ levels >> 1)[:, None] >> np.arange(qam.bits // 2)[::-1] & 1).astype(np.float32)


def _by_component(llrs: np.ndarray) -> np.ndarray:
    """From (users, elements, bits) to (bits of a component, 2, users, elements)."""
    return llrs.reshape(*llrs.shape[:2], 2, llrs.shape[2] // 2).transpose(3, 2, 0, 1)


def level_logits(prior: np.ndarray, qam: Qam) -> np.ndarray:
    """Log-probabilities (levels, 2, users, elements), up to a constant, from LLRs (users, elements, bits)."""
    return np.tensordot(_labels(qam), _by_component(prior), 1)


def extrinsic_llrs(likelihoods: np.ndarray, prior: np.ndarray, qam: Qam) -> np.ndarray:
    """In the shape of the finite `prior`, which is (users, elements, bits)."""
    posterior = likelihoods * np.exp(level_logits(prior, qam), dtype=float)
    ones = _labels(qam).T.astype(float)
    llrs = np.log(np.tensordot(ones, posterior, 1) / np.tensordot(1 - ones, posterior, 1))
    return llrs.transpose(2, 3, 1, 0).reshape(prior.shape).astype(np.float32) - prior


def _probabilities(logits: np.ndarray) -> np.ndarray:
    weights = np.exp(np.maximum(logits - logits.max(0), _LEAST_LOGIT))
    return weights / weights.sum(0)


def _moments(logits: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    probabilities = _probabilities(logits)
    mean = (probabilities * levels).sum(0)
    return mean, (probabilities * (levels - mean) ** 2).sum(0)


class Propagation:
    """EP with a Gaussian site for each real component, as in the detector `ep`.

    The first senders have the `prior` LLRs (users, elements, bits). Any others send Gaussian symbols, and keep
    their sites.
    """

    def __init__(self, equations: Equations, prior: np.ndarray, qam: Qam, compiled: bool) -> None:
        self._compiled = compiled
        self._users = np.s_[:, : len(prior)]
        self._gram = _real_gram(equations.gram)
        self._matched = 2 * np.stack([equations.matched.real, equations.matched.imag])
        self._levels = qam.levels.astype(np.float32)[:, None, None, None]
        self._logits = level_logits(prior, qam)
        mean, variance = _moments(self._logits, self._levels)
        self._precisions = np.full(self._matched.shape, _GAUSSIAN_PRECISION)
        self._precisions[self._users] = 1 / np.maximum(variance, _LEAST_VARIANCE)
        self._shifts = np.zeros(self._matched.shape)
        self._shifts[self._users] = mean * self._precisions[self._users]
        self._from_prior = (self._precisions[self._users] - _GAUSSIAN_PRECISION).clip(0)
        self._solve()

    def _solve(self) -> None:
        shape = self._matched.shape
        flat = (len(self._gram), -1)
        self._covariance = loaded_inverses(self._gram, self._precisions.reshape(flat), self._compiled)
        sides = (self._matched + self._shifts).reshape(flat)
        self._means = np.einsum("ije,je->ie", self._covariance, sides).reshape(shape)
        means = self._means[self._users]
        variances = np.einsum("iie->ie", self._covariance).reshape(shape)[self._users]
        precisions = self._precisions[self._users]
        self._cavity_variance = variances / np.maximum(1 - precisions * variances, _LEAST_VARIANCE**2)
        self._cavity_mean = means + self._cavity_variance * (precisions * means - self._shifts[self._users])

    def _log_likelihoods(self) -> np.ndarray:
        misses = self._cavity_mean.astype(np.float32) - self._levels
        return misses**2 * (-0.5 / self._cavity_variance).astype(np.float32)

    def iterate(self, step: float, floor: float) -> None:
        """Move the sites by `step` towards the posterior's moments."""
        cavity = self._cavity_variance
        mean, variance = _moments(self._log_likelihoods() + self._logits, self._levels)
        # The floor guards against EP's own overconfidence, so it gives way to the precision that the prior brings.
        least = cavity / (1 / floor + self._from_prior * cavity)
        ratio = cavity / np.maximum(variance, least)
        steps = np.where(ratio > _LEAST_NARROWING, step, 0)
        precisions = self._precisions[self._users]
        shifts = self._shifts[self._users]
        precisions += steps * ((ratio - 1) / cavity - precisions)
        shifts += steps * ((mean * ratio - self._cavity_mean) / cavity - shifts)
        self._solve()

    def likelihoods(self) -> np.ndarray:
        """(levels, 2, users, elements), each without its own component's prior."""
        return _probabilities(self._log_likelihoods())

    def moments(self) -> Moments:
        """The posterior of the complex symbols."""
        real = self._covariance
        half = len(real) // 2
        covariance = np.empty((half, half, real.shape[2]), np.complex64)
        covariance.real = real[:half, :half] + real[half:, half:]
        covariance.imag = real[half:, :half] - real[:half, half:]
        return Moments(self._means[0] + 1j * self._means[1], covariance)


def _real_gram(gram: np.ndarray) -> np.ndarray:
    """Over the noise variance of a real component."""
    senders, _, elements = gram.shape
    blocks = np.empty((2, senders, 2, senders, elements))
    blocks[0, :, 0] = 2 * gram.real
    blocks[1, :, 1] = blocks[0, :, 0]
    blocks[1, :, 0] = 2 * gram.imag
    blocks[0, :, 1] = -blocks[1, :, 0]
    real = blocks.reshape(2 * senders, 2 * senders, elements)
    diagonal = np.einsum("iie->ie", real)
    diagonal *= 1 + _ROUNDING
    return real

"""The senders' channels in one window, from what is believed of their symbols."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mimobench.receivers.joint.model import Model
from mimobench.receivers.joint.profiles import Profile, kronecker, learn_factors
from mimobench.receivers.joint.symbols import Equations, Moments

# Conjugate gradients stop once the distance to the solution is far under one standard deviation of the posterior.
_CLOSE_ENOUGH = 1e-2
_MOST_LEVERAGE = 0.7
# Past an SNR of 37 dB, the rounding of a fit's Gram matrix would pass for knowledge.
_LEAST_NOISE_SHARE = 2e-4


class Errors(NamedTuple):
    """Sender u's coefficients err by `in_grid[u]` Z `in_space[u]`^T, for Z with independent entries."""

    in_grid: np.ndarray  # (senders, coefficients, coefficients)
    in_space: np.ndarray  # (senders, antennas, antennas), unitary
    variances: np.ndarray  # (senders, coefficients, antennas), of Z


class Channels:
    """`fit` is the M step of expectation maximisation, with the symbols as the hidden variables."""

    def __init__(self, y: np.ndarray, model: Model) -> None:
        self._y = y  # (elements, antennas)
        self._model = model
        self.noise = model.noise
        self._least_in_a_fit = max(model.caution, _LEAST_NOISE_SHARE * model.users / y.shape[1])
        antennas = y.shape[1]
        self._over_grid = [Profile(model.of_time), Profile(model.of_frequency, learns_power=True)]
        sides = model.panel or (antennas,)
        self._over_space = [Profile(np.tile(np.eye(side, dtype=complex), (model.senders, 1, 1))) for side in sides]
        size = model.time.shape[1] * model.frequency.shape[1]
        self._coefficients = np.zeros((model.senders, size, antennas), np.complex64)

    def _weights(self, used: np.ndarray) -> np.ndarray:
        return used * np.float32(1 / max(self.noise, self._least_in_a_fit))

    def fit(self, symbols: Moments, used: np.ndarray, steps: int) -> Errors:
        """Fit the channels to the elements in the mask `used`, and learn the senders' profiles from the result."""
        weights = self._weights(used)
        products = symbols.mean.conj()[:, None] * symbols.mean + symbols.covariance.conj()
        gram = self._model.gram(products * weights)
        matched = self._model.matched(symbols.mean.conj() * weights, self._y)
        senders, size, antennas = matched.shape
        own = np.einsum("ukul->ukl", gram.reshape(senders, size, senders, size))

        # With coefficients = in_grid Z across, Z has a white prior, and each sender's own posterior is diagonal.
        root = kronecker([profile.root for profile in self._over_grid]).astype(np.complex64)
        precisions, rotation = np.linalg.eigh(root.conj().mT @ own @ root)
        in_grid = root @ rotation
        in_space = kronecker([profile.vectors.astype(np.complex64) for profile in self._over_space])
        powers = kronecker([profile.powers[:, None] for profile in self._over_space]).astype(np.float32)
        across = (in_space * np.sqrt(powers)).mT
        unknown = 1 / (1 + precisions.clip(0)[:, :, None] * powers)

        def times_gram(coefficients: np.ndarray) -> np.ndarray:
            return (gram @ coefficients.reshape(-1, antennas)).reshape(coefficients.shape)

        def to_white(sums: np.ndarray) -> np.ndarray:
            return in_grid.conj().mT @ sums @ across.conj().mT

        def times_precision(white: np.ndarray) -> np.ndarray:
            return white + to_white(times_gram(in_grid @ white @ across))

        of_others = times_gram(self._coefficients) - own @ self._coefficients
        start = unknown * to_white(matched - of_others)
        white = _conjugate_gradients(times_precision, to_white(matched), start, unknown, steps)
        self._coefficients = in_grid @ white @ across
        self._learn(white, 1 - unknown, rotation)
        return Errors(in_grid, in_space, unknown * powers)

    def _learn(self, white: np.ndarray, counts: np.ndarray, rotation: np.ndarray) -> None:
        unrotated = rotation @ white
        expected = (rotation * counts.sum(2)[:, None]) @ rotation.conj().mT
        learn_factors(self._over_grid, unrotated @ unrotated.conj().mT, expected)
        if self._model.panel:
            expected = counts.sum(1)[:, None] * np.eye(white.shape[2], dtype=np.float32)
            learn_factors(self._over_space, white.mT @ white.conj(), expected)

    def residuals(self, symbols: Moments) -> np.ndarray:
        """(elements, antennas)."""
        return _residuals(self._y, self._model.on_grid(self._coefficients), symbols)

    def equations(self, symbols: Moments, used: np.ndarray, errors: Errors, error_scale: float) -> Equations:
        """Those of each element, with a channel that was estimated without it, and that estimate's error as noise.

        With its own element in its estimate, a wrong symbol would bend the channel towards itself.
        """
        H = self._model.on_grid(self._coefficients)
        spread = self._model.on_grid(errors.in_grid)
        variances = (spread.real**2 + spread.imag**2) @ errors.variances  # along each sender's own directions
        mean_variances = variances.mean(2)
        weights = self._weights(used)
        leverage = weights * (mean_variances * np.abs(symbols.mean) ** 2).sum(0)
        inflation = 1 / (1 - leverage.clip(max=_MOST_LEVERAGE))

        residuals = _residuals(self._y, H, symbols)
        by_element = np.ascontiguousarray(symbols.covariance.transpose(2, 1, 0)) @ H.swapaxes(0, 1)
        from_doubt = by_element.swapaxes(0, 1)
        unexplained = np.vdot(H, from_doubt).real + (np.abs(residuals[used]) ** 2).sum(1) @ inflation[used]
        # The gradient of an element's log-likelihood, times the posterior covariance, is what it added to the estimate.
        pull = (residuals * symbols.mean.conj()[:, :, None] - from_doubt) @ errors.in_space.conj()
        pull *= variances * (weights * inflation)[:, None]
        H -= pull @ errors.in_space.mT

        # What the model cannot express shows in the residuals, and counts as noise from now on.
        self.noise = max(self._model.noise, float(unexplained) / residuals[used].size)
        # The error lies mostly among the senders' own directions. One shape serves all elements, each at its own size.
        shape = ((errors.in_space * variances.mean(1)[:, None]) @ errors.in_space.conj().mT).sum(0)
        powers, directions = np.linalg.eigh(shape)
        sizes = error_scale * inflation * mean_variances.sum(0)
        white = np.concatenate([H, self._y[None]]) @ directions.conj()
        white *= 1 / np.sqrt(self.noise + sizes[:, None] * (powers.clip(0) / powers.mean()))
        return equations_of(white.swapaxes(0, 1))


def equations_of(white: np.ndarray) -> Equations:
    """From each element's channels followed by its y, (elements, senders + 1, antennas), with noise of variance 1."""
    products = np.ascontiguousarray((white[:, :-1].conj() @ white.mT).transpose(1, 2, 0))
    return Equations(products[:, :-1], products[:, -1])


def _residuals(y: np.ndarray, H: np.ndarray, symbols: Moments) -> np.ndarray:
    return y - (H * symbols.mean[:, :, None]).sum(0)


def _conjugate_gradients(
    times_matrix: Callable[[np.ndarray], np.ndarray],
    side: np.ndarray,
    start: np.ndarray,
    inverse_diagonal: np.ndarray,
    steps: int,
) -> np.ndarray:
    solution = start
    residual = side - times_matrix(start)
    direction = inverse_diagonal * residual
    distance = np.vdot(residual, direction).real
    for _ in range(steps):
        if distance < _CLOSE_ENOUGH:
            break
        change = times_matrix(direction)
        length = distance / np.vdot(direction, change).real
        solution = solution + length * direction
        residual = residual - length * change
        last_distance = distance
        distance = np.vdot(residual, inverse_diagonal * residual).real
        direction = inverse_diagonal * residual + distance / last_distance * direction
    return solution

"""The linear MMSE estimate of all users' channels from one window's pilots, at any level of noise."""

from functools import lru_cache

import numpy as np

from mimobench.contract.scenario import Scenario, transmitter_of
from mimobench.contract.slot import Slot
from mimobench.receivers.channel_prior import channel_prior
from mimobench.receivers.copy_kernel import mix
from mimobench.receivers.disturbance import Disturbance
from mimobench.receivers.windows import Window, windows


class PilotFilter:
    """On one antenna the pilots are z = A c + noise, for the coefficients c of `ChannelPrior`, of covariance S.

    With A S A^H = Q diag(`powers`) Q^H, the *modes* Q^H z are independent, and the estimate of c is
    `gains` (modes / (`powers` + noise variance)), where `gains` = S A^H Q.

    All users on an element share its scrambling. Once that is taken off, every window has the same A.
    """

    def __init__(self, scenario: Scenario, width: int) -> None:
        grid = transmitter_of(scenario).grid
        self.windows = windows(grid.prbs, width)
        self.disturbance = Disturbance.of(scenario)
        self.users = scenario.tx
        self._symbols = list(grid.dmrs.symbols)
        self._data_symbols = grid.data[:, 0]
        self._data_elements = grid.data_elements
        subcarriers = self.windows[0].seen.stop
        self.prior = channel_prior(scenario, subcarriers)
        pilots = grid.pilots[self._symbols].astype(complex)
        leading = np.take_along_axis(pilots, (pilots != 0).argmax(2, keepdims=True), 2)
        descrambling = np.exp(-1j * np.angle(leading))
        self._descrambling = (descrambling / self.disturbance.gain).astype(np.complex64)
        covers = (pilots * descrambling)[:, :subcarriers]
        basis = np.kron(self.prior.time[self._symbols], self.prior.frequency)
        by_user = covers.reshape(-1, self.users).T[:, :, None] * basis
        cross = self.prior.covariance @ by_user.conj().mT
        powers, modes = np.linalg.eigh((by_user @ cross).sum(0))
        self.powers = powers.clip(0)
        self.to_modes = modes.conj().T
        self.gains = cross @ modes  # (users, coefficients, modes)
        self._time = self.prior.time.astype(np.float32)
        self._frequency = self.prior.frequency.astype(np.complex64)
        # These depend on the noise alone, which many calls share.
        self.weights = lru_cache(2)(self._weights)
        self.error_variance = lru_cache(2)(self._error_variance)

    def noise(self, noise_var: float) -> float:
        """The variance of all that is white, with what the bases leave out."""
        return self.disturbance.noise(noise_var) + float(self.prior.left_out.sum())

    def pilots_of(self, slot: Slot) -> np.ndarray:
        """(slots, pilot symbols, subcarriers, antennas), descrambled."""
        return slot.y.numpy(force=True)[:, self._symbols] * self._descrambling

    def _weights(self, noise: float) -> np.ndarray:
        """From a window's pilots to its coefficients, (users x coefficients, pilots)."""
        weights = self.gains / (self.powers + noise) @ self.to_modes
        return weights.reshape(-1, len(self.powers)).astype(np.complex64)

    def _error_variance(self, noise: float) -> np.ndarray:
        """(1, symbols, subcarriers, 1, users), over the whole slot."""
        remaining = self.prior.covariance - self.gains / (self.powers + noise) @ self.gains.conj().mT
        basis = np.kron(self.prior.time, self.prior.frequency)
        variance = ((basis @ remaining) * basis.conj()).sum(2).real.clip(0).T + self.prior.left_out
        in_window = variance.reshape(1, len(self._time), -1, 1, self.users).astype(np.float32)
        return np.concatenate([in_window[:, :, window.inner] for window in self.windows], 2)

    def explained(self) -> np.ndarray:
        """For each mode, the power that its gains have on a data element, summed over the users."""
        time = self.prior.time[self._data_symbols]
        overlaps = np.kron(time.T @ time / len(time), np.eye(self._frequency.shape[1]))
        return (overlaps @ self.gains * self.gains.conj()).sum((0, 1)).real

    def fill(self, H: np.ndarray, window: Window, coefficients: np.ndarray) -> None:
        """Write a window of H (symbols, subcarriers, antennas, users) from (users x coefficients, antennas)."""
        by_basis = coefficients.reshape(self.users, self._time.shape[1], self._frequency.shape[1], -1)
        users_last = by_basis.transpose(1, 2, 3, 0).reshape(*by_basis.shape[1:3], -1)
        in_frequency = self._frequency[window.inner] @ users_last
        spread_over_time(self._time, in_frequency, H, window.kept.start)

    def for_each_element(self, in_a_window: float) -> float:
        """A count for one window, as a count for one data element."""
        return in_a_window * len(self.windows) / self._data_elements

    def multiplications(self) -> float:
        """For one data element on one antenna: those of the weights, and of the two bases."""
        symbols, in_time = self._time.shape
        on_a_subcarrier = self.users * in_time * (4 * self._frequency.shape[1] + 2 * symbols)
        return self.for_each_element(4 * self.gains.size) + on_a_subcarrier / int(self._data_symbols.sum())


def spread_over_time(weights: np.ndarray, parts: np.ndarray, H: np.ndarray, first: int = 0) -> None:
    """From subcarrier `first` of a slot's H on, H[t] = the sum over i of weights[t, i] parts[i]. Those are real."""
    reals = np.ascontiguousarray(parts, np.complex64).reshape(len(parts), -1).view(np.float32)
    mix(np.ascontiguousarray(weights), reals, H.reshape(len(H), -1).view(np.float32), 2 * first * H[0, 0].size)

"""A channel estimate for interference rejection combining."""

import math
from typing import Any

import numpy as np

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.receiver import Estimator
from mimobench.contract.scenario import Scenario
from mimobench.contract.slot import Slot, channel_shape
from mimobench.data.correlations import MOST_PRBS
from mimobench.receivers.pilot_filter import PilotFilter
from mimobench.receivers.unprepared import not_prepared

_MOST_RANK = 32


def noise_directions(pilot_filter: PilotFilter, modes: np.ndarray, noise_var: float) -> tuple[np.ndarray, np.ndarray]:
    """The power of noise and interference in each direction, strongest first, and the directions (antennas, antennas).

    They come from what a first estimate leaves of the `modes` (modes, antennas).
    """
    noise = pilot_filter.noise(noise_var)
    assumed = noise + pilot_filter.disturbance.interference(noise_var)
    left = assumed / (pilot_filter.powers + assumed)
    residuals = left[:, None] * modes
    shares = left**2 / (left**2).sum()
    powers, directions = np.linalg.eigh(residuals.T @ residuals.conj() / (left**2).sum())
    # Sampling alone spreads the eigenvalues of white noise up to the edge of Marchenko and Pastur's law.
    edge = noise * (1 + math.sqrt(len(powers) * (shares**2).sum())) ** 2
    powers = np.where(powers > edge, powers, noise)[::-1]
    powers[_MOST_RANK:] = noise
    return powers, directions[:, ::-1]


class InterferenceRejection(Estimator):
    """`lmmse`, then the spatial covariance of what it leaves of the pilots, then `lmmse` again in each eigenvector.

    The estimate's error is larger along the interference than elsewhere. That excess is counted in the interference's
    covariance, so that a detector does not take it for white. The error variance is the rest.
    """

    card = Card(
        summary="Linear MMSE, with the interference's covariance from the pilots' residuals",
        parameters={"window": "the PRBs that one estimate, and one covariance, draw on"},
    )
    accepts = ("adc",)

    window: int = 4

    def __post_init__(self) -> None:
        require_between(1, MOST_PRBS, window=self.window)
        self._filter: PilotFilter | None = None

    def prepare(self, scenario: Scenario, device: str = "cpu") -> None:
        self._filter = PilotFilter(scenario, self.window)
        self._explained = self._filter.explained()
        self._gains = self._filter.gains.reshape(-1, len(self._explained))

    def estimate(self, slot: Slot) -> tuple[Any, ...]:
        pilot_filter = self._filter
        if pilot_filter is None:
            raise not_prepared(self)
        slots, _, subcarriers, antennas = slot.y.shape
        H = np.empty(channel_shape(slot), np.complex64)
        places = subcarriers if len(pilot_filter.windows) > 1 else 1
        factors = np.empty((slots, 1, places, antennas, min(antennas, _MOST_RANK)), np.complex64)
        for index, pilots in enumerate(pilot_filter.pilots_of(slot)):
            for window in pilot_filter.windows:
                seen = pilots[:, window.seen].reshape(-1, antennas)
                coefficients, factor = self._in_window(pilot_filter, seen, slot.noise_var)
                pilot_filter.fill(H[index], window, coefficients)
                factors[index, 0, window.kept] = factor[:, :_MOST_RANK]
        return H, pilot_filter.error_variance(pilot_filter.noise(slot.noise_var)).copy(), factors

    def _in_window(
        self, pilot_filter: PilotFilter, pilots: np.ndarray, noise_var: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, and the factor of the interference's covariance."""
        modes = pilot_filter.to_modes @ pilots
        powers, directions = noise_directions(pilot_filter, modes, noise_var)
        noise = pilot_filter.noise(noise_var)
        weights = 1 / (pilot_filter.powers[:, None] + powers)
        coefficients = self._gains @ (modes @ directions.conj() * weights @ directions.T)
        excess_error = self._explained @ (1 / (pilot_filter.powers[:, None] + noise) - weights)
        return coefficients.astype(np.complex64), directions * np.sqrt(powers - noise + excess_error)

    def multiplications(self, scenario: Scenario) -> float:
        pilot_filter = PilotFilter(scenario, self.window)
        rx = scenario.rx
        modes = len(pilot_filter.powers)
        # A Hermitian eigendecomposition takes about 16 n^3.
        in_a_window = 4 * modes**2 * rx + 12 * modes * rx**2 + 16 * rx**3
        return rx * pilot_filter.multiplications() + pilot_filter.for_each_element(in_a_window)

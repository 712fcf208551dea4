"""The linear MMSE estimate over time and frequency."""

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


class LinearMMSE(Estimator):
    """All users at once, under the mean covariance of the scenario's model. Every antenna has the same filter.

    It takes interference, and the distortion of ADCs, for white noise of their mean power.
    """

    card = Card(
        summary="Linear MMSE over time and frequency, with the model's mean covariance",
        parameters={"window": "the PRBs that one estimate draws on"},
    )
    accepts = ("adc",)

    window: int = 8

    def __post_init__(self) -> None:
        require_between(1, MOST_PRBS, window=self.window)
        self._filter: PilotFilter | None = None

    def prepare(self, scenario: Scenario, device: str = "cpu") -> None:
        self._filter = PilotFilter(scenario, self.window)

    def estimate(self, slot: Slot) -> tuple[Any, ...]:
        pilot_filter = self._filter
        if pilot_filter is None:
            raise not_prepared(self)
        noise = pilot_filter.noise(slot.noise_var) + pilot_filter.disturbance.interference(slot.noise_var)
        weights = pilot_filter.weights(noise)
        H = np.empty(channel_shape(slot), np.complex64)
        for pilots, out in zip(pilot_filter.pilots_of(slot), H, strict=True):
            for window in pilot_filter.windows:
                pilot_filter.fill(out, window, weights @ pilots[:, window.seen].reshape(weights.shape[1], -1))
        return H, pilot_filter.error_variance(noise).copy()

    def multiplications(self, scenario: Scenario) -> float:
        return scenario.rx * PilotFilter(scenario, self.window).multiplications()

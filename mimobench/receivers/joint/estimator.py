"""The estimator inside `joint`, for one window of one slot."""

import numpy as np

from mimobench.receivers.joint import constants
from mimobench.receivers.joint.channels import Channels
from mimobench.receivers.joint.detector import Feedback, SoftDetector
from mimobench.receivers.joint.model import Model
from mimobench.receivers.joint.symbols import Moments


class WindowEstimator:
    """It keeps the `equations` of the elements in the mask `data`. At first they come from the pilots alone.

    `y` is (elements, antennas), and `pilots` is (users, elements). An interferer is a sender with no pilots, whose
    symbols are Gaussian.
    """

    def __init__(
        self, y: np.ndarray, pilots: np.ndarray, data: np.ndarray, model: Model, detector: SoftDetector
    ) -> None:
        self._data = data
        self._detector = detector
        self._interfered = model.senders > model.users
        no_prior = np.zeros((*pilots.shape, detector.qam.bits), np.float32)
        self._of_pilots = Feedback(np.ones(model.users, bool), pilots, no_prior).at(~data)
        self._symbols = Moments(
            np.zeros((model.senders, len(y)), np.complex64),
            np.zeros((model.senders, model.senders, len(y)), np.complex64),
        )
        self._symbols.mean[: model.users] = pilots
        self._channels = Channels(y, model)
        if self._interfered:
            self._guess_interferers(y, model)
            for _ in range(constants.INTERFERED_PILOT_ROUNDS):
                self._estimate(~data, constants.FIRST_STEPS)
        else:
            # The first fit serves only to learn the profiles.
            self._channels.fit(self._symbols, ~data, constants.FIRST_STEPS)
        self._estimate(~data, constants.FIRST_STEPS)

    def estimate_again(self, feedback: Feedback) -> None:
        """With the data as further pilots."""
        self._believe(self._data, self._detector.moments(self.equations, feedback))
        self._estimate(np.ones_like(self._data), constants.LATER_STEPS)

    def _guess_interferers(self, y: np.ndarray, model: Model) -> None:
        """Their symbols start as the principal components of what the users' channels leave of the pilots."""
        first = Channels(y, model)
        first.noise += model.interference
        first.fit(self._symbols, ~self._data, constants.FIRST_STEPS)
        residuals = first.residuals(self._symbols)[~self._data]
        components = np.linalg.svd(residuals, full_matrices=False)[0][:, : model.senders - model.users]
        self._symbols.mean[model.users :, ~self._data] = np.sqrt(len(residuals)) * components.T

    def _estimate(self, used: np.ndarray, steps: int) -> None:
        errors = self._channels.fit(self._symbols, used, steps)
        equations = self._channels.equations(self._symbols, used, errors, self._detector.fitted.error_scale)
        self.equations = equations.at(self._data)
        if self._interfered:
            self._believe(~self._data, self._detector.moments(equations.at(~self._data), self._of_pilots))

    def _believe(self, elements: np.ndarray, moments: Moments) -> None:
        self._symbols.mean[:, elements] = moments.mean
        self._symbols.covariance[..., elements] = moments.covariance

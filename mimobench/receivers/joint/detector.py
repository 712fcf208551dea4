"""The detector inside `joint`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mimobench.receivers.joint import constants
from mimobench.receivers.joint.constants import Constants
from mimobench.receivers.joint.symbols import Equations, Moments, Propagation, extrinsic_llrs
from mimobench.signal.qam import Qam


class Feedback(NamedTuple):
    """What the decoder knows of the data elements of a window, or of a slot."""

    passed: np.ndarray  # (users,)
    symbols: np.ndarray  # (users, elements), of those that have passed
    prior: np.ndarray  # (users, elements, bits), of the others

    def at(self, elements: np.ndarray) -> "Feedback":
        return Feedback(self.passed, self.symbols[:, elements], self.prior[:, elements])

    def known(self, senders: int) -> np.ndarray:
        """`passed`, followed by False for each interferer."""
        return np.r_[self.passed, np.zeros(senders - len(self.passed), bool)]


@dataclass(frozen=True)
class SoftDetector:
    """EP on the senders that are still unknown, once the users who have passed are cancelled."""

    qam: Qam
    fitted: Constants
    compiled: bool

    def _propagation(self, equations: Equations, feedback: Feedback) -> Propagation:
        remaining = equations.given(feedback.known(len(equations.gram)), feedback.symbols[feedback.passed])
        return Propagation(remaining, feedback.prior[~feedback.passed], self.qam, self.compiled)

    def llrs(self, equations: Equations, feedback: Feedback) -> np.ndarray:
        """Extrinsic ones, (users who have not passed, elements, bits). As in `ep`, later iterations count for more."""
        propagation = self._propagation(equations, feedback)
        likelihoods = propagation.likelihoods()
        for weight in range(2, constants.DETECTION_ITERATIONS + 1):
            propagation.iterate(self.fitted.detection_step, self.fitted.variance_floor)
            likelihoods += weight * propagation.likelihoods()
        return self.fitted.llr_scale * extrinsic_llrs(likelihoods, feedback.prior[~feedback.passed], self.qam)

    def moments(self, equations: Equations, feedback: Feedback) -> Moments:
        """The posterior of all senders' symbols."""
        propagation = self._propagation(equations, feedback)
        if not feedback.passed.all():
            for _ in range(constants.ESTIMATION_ITERATIONS - 1):
                propagation.iterate(self.fitted.estimation_step, self.fitted.variance_floor)
        found = propagation.moments()
        known = feedback.known(len(equations.gram))
        moments = Moments(np.zeros_like(equations.matched), np.zeros_like(equations.gram))
        moments.mean[known] = feedback.symbols[feedback.passed]
        moments.mean[~known] = found.mean
        moments.covariance[np.ix_(~known, ~known)] = found.covariance
        return moments

"""`joint`, our own receiver."""

import numpy as np

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.receiver import Receiver
from mimobench.contract.scenario import Scenario, transmitter_of
from mimobench.contract.slot import Slot, llr_shape
from mimobench.receivers.joint.constants import Constants
from mimobench.receivers.joint.cost import joint_multiplications
from mimobench.receivers.joint.detector import SoftDetector
from mimobench.receivers.joint.estimator import WindowEstimator
from mimobench.receivers.joint.loop import run_loop
from mimobench.receivers.joint.model import Model, ever_more_cautious, model_for
from mimobench.receivers.unprepared import not_prepared
from mimobench.receivers.windows import Window, windows

_MOST_WINDOW = 8


class Joint(Receiver):
    """Each pass detects, decodes, and estimates the channels again with the soft symbols as further pilots.

    It learns each user's delays, Doppler and directions from the slot in hand, and the interferers' channels too.
    A slot ends when all its users have passed their CRC, or when the loop has stalled. One that has stalled on LLRs
    that it takes to be good starts again, with the users who have passed and with more cautious estimates.
    """

    card = Card(
        needs_decoder=True,
        summary="Channel estimation, interference rejection, EP and decoding in one loop",
        authors=("The mimobench authors",),
        differences="It is our own, and has no paper.",
        fitted=f"{len(Constants._fields)} constants, fitted on training draws by fitting/fit_joint.py",
        parameters={"passes": "the most passes of the loop", "window": "the PRBs that one estimate draws on"},
    )
    accepts = ("adc",)
    constants = Constants()

    passes: int = 24
    window: int = 6
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 1000, passes=self.passes)
        require_between(1, _MOST_WINDOW, window=self.window)
        self._scenario: Scenario | None = None

    def prepare(self, scenario: Scenario, device: str = "cpu") -> None:
        self._scenario = scenario

    def _windows(self, scenario: Scenario) -> list[Window]:
        return windows(transmitter_of(scenario).grid.prbs, self.window)

    def receive(self, slot: Slot) -> np.ndarray:
        if self._scenario is None:
            raise not_prepared(self)
        found = self._windows(self._scenario)
        model = model_for(self._scenario, found[0].seen.stop, slot.noise_var)
        transmitter = slot._transmitter
        detector = SoftDetector(transmitter.mcs.qam, self.constants, self.kernel)
        llrs = np.empty(llr_shape(slot), np.float32)
        for index, y in enumerate(slot.y.numpy(force=True)):
            models = ever_more_cautious(model, signal=model.users / y.shape[2])
            starts = ([_estimator(slot, y, window, each, detector) for window in found] for each in models)
            llrs[index] = run_loop(transmitter, detector, found, starts, self.passes)
        return llrs

    def multiplications(self, scenario: Scenario) -> float:
        return joint_multiplications(scenario, self._windows(scenario), self.passes)


def _estimator(slot: Slot, y: np.ndarray, window: Window, model: Model, detector: SoftDetector) -> WindowEstimator:
    grid = slot._transmitter.grid
    seen = (y[:, window.seen] / model.gain).astype(np.complex64).reshape(-1, y.shape[2])
    pilots = grid.pilots[:, window.seen].reshape(len(seen), -1).T
    return WindowEstimator(seen, pilots, grid.data[:, window.seen].ravel(), model, detector)

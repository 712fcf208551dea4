"""The base of the detectors whose decisions and LLRs both follow from their beliefs."""

from typing import ClassVar

from torch import Tensor

from mimobench.contract.detector import Detector
from mimobench.contract.observation import Observation
from mimobench.detectors.classical.beliefs import Beliefs


class BeliefDetector(Detector):
    """A subclass writes `_beliefs`."""

    _llr_scale: ClassVar[float] = 1.0

    def detect(self, obs: Observation) -> Tensor:
        return self._beliefs(obs).estimates

    def detect_soft(self, obs: Observation) -> Tensor:
        return self._llr_scale * self._beliefs(obs).llrs(obs.levels)

    def _beliefs(self, obs: Observation) -> Beliefs:
        raise NotImplementedError

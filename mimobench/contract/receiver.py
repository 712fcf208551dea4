"""What a whole receiver and a channel estimator give."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from torch import Tensor

from mimobench.contract.kinds import Role
from mimobench.contract.method import Method
from mimobench.contract.slot import Slot


class Receiver(Method):
    """Subclass this and write `receive`. It is named by `--detector`, and runs on sets of slots.

    Its parameters, `card`, `tuning` and `parts` are those of a `Detector`. With `accepts = ("adc",)` it says that it
    allows for `slot.adc`.
    """

    _role: ClassVar[Role] = Role.RECEIVER

    def receive(self, slot: Slot) -> Tensor | np.ndarray:
        """LLRs (slots, data elements, users, bits), in the convention of `detect_soft`. The scorer decodes them."""
        raise NotImplementedError(f"{type(self).__name__} has no receive(self, slot) method")


class ChannelEstimate(NamedTuple):
    """An estimator's answer, as tensors with all five axes, of which any but H's may have length 1."""

    H: Tensor  # (slots, symbols, subcarriers, antennas, users)
    error_var: Tensor  # of each entry of H
    interference: Tensor | None = None  # G (slots, symbols, subcarriers, antennas, rank), of covariance G G^H


class Estimator(Method):
    """Subclass this and write `estimate`. It is named by `--estimator`, and goes ahead of any detector.

    Its parameters and `card` are those of a `Detector`.
    """

    _role: ClassVar[Role] = Role.ESTIMATOR

    def estimate(self, slot: Slot) -> tuple[Any, ...]:
        """H (slots, symbols, subcarriers, antennas, users), and the variance of its error, which broadcasts against H.

        A third item may give the other cells' interference, as G (slots, symbols, subcarriers, antennas, rank) with
        G G^H its covariance. Its axes of symbols and subcarriers may have length 1.
        """
        raise NotImplementedError(f"{type(self).__name__} has no estimate(self, slot) method")

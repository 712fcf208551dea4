"""The true channel, as a reference."""

from typing import Any, ClassVar

from mimobench.contract.card import Card
from mimobench.contract.kinds import Kind
from mimobench.contract.receiver import Estimator
from mimobench.contract.slot import Slot
from mimobench.errors import MimobenchError


class TrueChannel(Estimator):
    """The scorer answers for it, with the true channel and the true covariance of the interference on each element."""

    card = Card(summary="The true channel and interference: a reference, never ranked", needs_noise_var=False)
    _kind: ClassVar[Kind] = Kind.REFERENCE

    def estimate(self, slot: Slot) -> tuple[Any, ...]:
        raise MimobenchError("the estimator 'true' needs the dataset's channels; run it with `mimobench evaluate`")

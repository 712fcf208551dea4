"""The interference-free bound."""

from torch import Tensor

from mimobench.errors import MimobenchError
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation


class InterferenceFreeBound(Detector):
    """Each user as it would be seen were the others' symbols and the true channel known: x_k + h_k^H n / |h_k|^2.

    In Gaussian noise no detector has a lower error rate. It is a reference curve, not a detector: it is never
    ranked, and the scorer shows the truth to this class alone.
    """

    card = Card(summary="Reference curve: every other user's symbol is known; never ranked", needs_noise_var=False)

    def detect(self, obs: Observation) -> Tensor:
        raise MimobenchError(
            "`bound` is a reference curve that needs the sent symbols; run it with `mimobench evaluate`"
        )

    def given_truth(self, y: Tensor, H_true: Tensor, x: Tensor) -> Tensor:
        return x + (y - x @ H_true.mT) @ H_true.conj() / H_true.abs().square().sum(1, keepdim=True)

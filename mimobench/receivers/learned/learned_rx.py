"""Our learned receiver."""

from typing import Any, ClassVar

from torch import Tensor, nn

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.receiver import Estimator
from mimobench.contract.scenario import Scenario, element_scenario, transmitter_of
from mimobench.detectors.classical.ep import EP
from mimobench.detectors.classical.mmse import MMSE
from mimobench.errors import MimobenchError
from mimobench.receivers.estimators.irc import InterferenceRejection
from mimobench.receivers.estimators.lmmse import LinearMMSE
from mimobench.receivers.learned import llr_correction
from mimobench.receivers.learned.channel_correction import SUBCARRIERS, correction_multiplications
from mimobench.receivers.learned.network import ReceiverNetwork, windows_of
from mimobench.slots.numerology import SUBCARRIERS_PER_PRB
from mimobench.weights.base import TrainingRecipe
from mimobench.weights.lookup import weights_for
from mimobench.weights.trainable_receiver import SlotBatch, TrainableReceiver

_LEAST_PRBS = SUBCARRIERS // SUBCARRIERS_PER_PRB
_TOO_NARROW = f"it needs at least {_LEAST_PRBS} PRBs"


class LearnedReceiver(TrainableReceiver):
    """The default estimator and `ep`, with small networks that correct both. It never calls the decoder.

    In each of its `rounds`, a network improves the channel estimate from EP's soft symbols, and EP runs again. A last
    network mixes EP's final LLRs with its first ones and with those of `mmse`. Untrained, it is `ep` behind the default
    estimator.
    """

    card = Card(
        one_pass=True,
        summary="The default estimator and EP, with a learned correction of the channel and of the LLRs",
        authors=("The mimobench authors",),
        differences="It is our own, and has no paper.",
        parameters={"rounds": "corrections of the channel, each followed by EP", "width": "of their networks"},
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {"default": TrainingRecipe(steps=3000, channels=2, rate=3e-3)}
    tied_to_modulation = False
    accepts = ("adc",)

    rounds: int = 3
    width: int = 32

    def __post_init__(self) -> None:
        require_between(1, 16, rounds=self.rounds)
        require_between(4, 256, width=self.width)

    def decline(self, scenario: Scenario) -> str | None:
        return _TOO_NARROW if scenario.slot["prbs"] < _LEAST_PRBS else super().decline(scenario)

    def build(self, scenario: Scenario) -> nn.Module:
        if scenario.slot["prbs"] < _LEAST_PRBS:
            raise MimobenchError(f"learned-rx cannot take these slots, since {_TOO_NARROW}; raise --prbs")
        estimator = _estimator_for(scenario)
        estimator.prepare(scenario)
        return ReceiverNetwork(estimator, EP(), MMSE(), self.rounds, self.width)

    def prepare(self, scenario: Scenario, device: str = "cpu") -> None:
        super().prepare(scenario, device)
        weights = weights_for(self, scenario)
        assert weights is not None
        self.network.trained_up_to_db = weights.record["snr_db"][1]

    def loss(self, network: Any, batch: SlotBatch) -> Tensor:
        """The LLRs' cross-entropy, and the likelihood of the true channel under each estimate and its variance."""
        outputs = network.outputs(batch.slot)
        truth = batch.H if outputs.whitening is None else outputs.whitening @ batch.H
        data_symbols = batch.slot.data[:, 0]
        loss = nn.functional.binary_cross_entropy_with_logits(outputs.llrs, batch.bits)
        for H, error_var, _ in outputs.estimates:
            error = H - truth
            error_power = (error.real.square() + error.imag.square()).mean(3, keepdim=True)
            surprise = error_var.log() + error_power / error_var
            loss = loss + surprise[:, data_symbols].mean() / len(outputs.estimates)
        return loss

    def multiplications(self, scenario: Scenario) -> float:
        transmitter = transmitter_of(scenario)
        grid = transmitter.grid
        flat = element_scenario(scenario)
        detection = (self.rounds + 1) * EP().multiplications(flat) + MMSE().multiplications(flat)
        windows = windows_of(grid.subcarriers) * correction_multiplications(scenario.rx, scenario.tx, self.width)
        residuals = 8 * scenario.rx * scenario.tx * grid.data.size
        mixture = scenario.tx * transmitter.mcs.qam.bits * llr_correction.MULTIPLICATIONS
        estimate = _estimator_for(scenario).multiplications(scenario) or 0
        return estimate + detection + self.rounds * (windows + residuals) / grid.data_elements + mixture


def _estimator_for(scenario: Scenario) -> Estimator:
    return InterferenceRejection() if "interferers" in scenario.stages else LinearMMSE()

"""The contract of a receiver that `mimobench train` can train."""

from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from mimobench.contract.multiplications import count_multiplications, divided
from mimobench.contract.receiver import Receiver
from mimobench.contract.scenario import Scenario, element_scenario
from mimobench.contract.slot import Slot
from mimobench.plugins.loading import parts_of
from mimobench.plugins.trial import made_up_slot
from mimobench.weights.base import Trainable, TrainingRecipe

# Entries of H that a network meets at once, unless one slot has more.
_ENTRIES_AT_ONCE = 1 << 19


class SlotBatch(NamedTuple):
    """Training slots at one SNR, with the truth."""

    slot: Slot
    H: Tensor  # (slots, symbols, subcarriers, antennas, users)
    bits: Tensor  # (slots, data elements, users, bits): 0.0 or 1.0, in the order of the LLRs
    symbols: Tensor  # (slots, data elements, users): indices into the constellation
    messages: Tensor  # (slots, users, message bits)


class TrainableReceiver(Trainable, Receiver):
    """Subclass this and write `build`.

    The network is called as `network(slot)` and returns LLRs, as `receive` does. Unless `loss` is overridden, it is
    trained on their cross-entropy with the sent bits. Its weights are found as a `TrainableDetector`'s are.
    """

    recipes: ClassVar[dict[str, TrainingRecipe]] = {"default": TrainingRecipe(channels=4)}

    weights: str = ""

    def loss(self, network: Any, batch: SlotBatch) -> Tensor:
        return nn.functional.binary_cross_entropy_with_logits(network(batch.slot), batch.bits)

    def _wrong_symbols(self, network: Any, batch: SlotBatch, levels: Tensor) -> Tensor:
        llrs = network(batch.slot)
        return torch.tensor(torch.nan) if llrs.isnan().any() else ((llrs > 0) != batch.bits).any(-1).float()

    @torch.no_grad()
    def receive(self, slot: Slot) -> Tensor:
        step = max(1, _ENTRIES_AT_ONCE // (slot.y[0].numel() * slot.pilots.shape[2]))
        return torch.cat([self.network(slot.select(slice(at, at + step))) for at in range(0, len(slot.y), step)])

    def multiplications(self, scenario: Scenario) -> float | None:
        """For one data element: its matrix products and factorisations, counted as it runs, and its `parts`."""
        with torch.random.fork_rng(devices=[]):
            network = self._as_scored(scenario).build(scenario).eval()
            slot = made_up_slot(scenario, snr_db=10.0)
            count = count_multiplications(lambda: network(slot), parts_of(self), element_scenario(scenario))
        return divided(count, int(slot.data.sum()))

"""Fresh training slots. Their seeds are digests, so no dataset shares them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from mimobench.contract.from_blocks import slot_of, true_estimate
from mimobench.contract.scenario import Scenario, scenario_of
from mimobench.data.bank import Bank
from mimobench.data.correlations import Correlations, slots_to_measure
from mimobench.data.held import HeldMatrices
from mimobench.data.recipe import Recipe
from mimobench.data.slot_blocks import send_slots
from mimobench.data.slot_channels import slot_channels
from mimobench.errors import MimobenchError
from mimobench.signal.qam import Qam
from mimobench.training.draws import stream
from mimobench.weights.trainable_receiver import SlotBatch

MAX_BATCH_BYTES = 1 << 30


@dataclass(frozen=True)
class SlotDraws:
    """A batch has one SNR, which is uniform over `snr_db`. With a `bank`, its slots take some of these `rows`."""

    recipe: Recipe
    snr_db: tuple[float, float]
    bank: Bank | None = None
    rows: np.ndarray | None = None

    @cached_property
    def scenario(self) -> Scenario:
        return replace(scenario_of(self.recipe, correlations=self._correlations()), snr_db=self.snr_db)

    def _correlations(self) -> Correlations | None:
        if self.bank is None or self.rows is None:
            return None
        size = self.recipe.transmitter.grid.data.shape
        rows = self.rows[slots_to_measure(len(self.rows), math.prod(size) * self.recipe.rx * self.recipe.tx)]
        windows = (self.bank.read_window(range(row, row + 1), *size)[0] for row in rows)
        return Correlations.of(window[..., : self.recipe.tx] for window in windows)

    @property
    def stages(self) -> tuple[Any, ...]:
        return self.recipe.stages

    def require_batch_size(self, slots: int) -> None:
        recipe = self.recipe
        slot_bytes = 8 * recipe.transmitter.grid.data.size * recipe.rx * (recipe.tx + recipe.other_users)
        if not 1 <= slots <= MAX_BATCH_BYTES // slot_bytes:
            raise MimobenchError(
                f"a batch holds 1 to {MAX_BATCH_BYTES // slot_bytes:,} of these slots, whose channels may take "
                f"{MAX_BATCH_BYTES >> 30} GiB; change --channels"
            )

    def of_step(self, slots: int, seed: int, step: int, device: str = "cpu") -> SlotBatch:
        return self.batch(slots, stream(seed, "training", step), device)

    def batch(self, slots: int, generator: torch.Generator, device: str = "cpu") -> SlotBatch:
        snr_db = round(torch.empty(()).uniform_(*self.snr_db, generator=generator).item(), 2)
        seed = int(torch.randint(2**62, (), generator=generator))
        recipe = replace(self.recipe, seed=seed, snr_db=(snr_db,), channels=slots)
        held = self._from_bank(slots, generator) if self.bank else None
        channels = slot_channels(recipe, range(slots), held)
        block = send_slots(recipe, range(slots), channels, held.drops if held else None)
        symbols = block["symbols"]
        return SlotBatch(
            slot=slot_of(recipe, block, snr_db, slice(None), device, seed % 2**31),
            H=true_estimate(recipe, channels, snr_db, slice(None), device).H,
            bits=torch.tensor(Qam(recipe.qam).bits_of(symbols), dtype=torch.float32, device=device),
            symbols=torch.tensor(symbols, dtype=torch.int64, device=device),
            messages=torch.tensor(block["messages"], device=device),
        )

    def _from_bank(self, slots: int, generator: torch.Generator) -> HeldMatrices:
        assert self.bank is not None and self.rows is not None
        picks = self.rows[torch.randint(len(self.rows), (slots,), generator=generator).numpy()]
        size = self.recipe.transmitter.grid.data.shape
        return HeldMatrices(np.concatenate([self.bank.read_window(range(row, row + 1), *size) for row in picks]))

"""The training loop."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import nn

from mimobench.contract.devices import accelerator_name
from mimobench.errors import MimobenchError
from mimobench.progress import log, progress_bar
from mimobench.training.checkpoint import load_checkpoint, save_checkpoint
from mimobench.training.conditions import Condition
from mimobench.training.draws import stream, stream_seed
from mimobench.training.ranges import sharing_weights
from mimobench.training.slot_draws import SlotDraws
from mimobench.training.soap import Soap
from mimobench.weights.base import Trainable, TrainingRecipe
from mimobench.weights.files import Weights
from mimobench.weights.trainable import Batch
from mimobench.weights.trainable_receiver import SlotBatch

CHECKPOINT_SECONDS = 10.0
_WARM_UP_STEPS = 50
_DECAYING_SHARE = 0.6
_VALIDATIONS = 5
_VALIDATION_BATCHES = 16


def learning_rate(recipe: TrainingRecipe, step: int, progress: float) -> float:
    if recipe.decay_factor is not None:
        return recipe.rate * recipe.decay_factor ** int(progress * (recipe.decays + 1))
    return recipe.rate * min(1.0, (step + 1) / _WARM_UP_STEPS, (1 - progress) / _DECAYING_SHARE)


@dataclass
class Run:
    """Trains `network`, and keeps the counters of `record` current."""

    detector: Trainable
    network: nn.Module
    condition: Condition
    recipe: TrainingRecipe
    record: dict[str, Any]
    checkpoint: Path
    device: str

    def __post_init__(self) -> None:
        kind = Soap if self.recipe.optimizer == "soap" else torch.optim.Adam
        self._optimizer = kind(self.network.parameters(), lr=self.recipe.rate)
        self.record.update(steps=0, vectors=0, processor_seconds=0.0, elapsed_seconds=0.0, validation=[])
        self.record["device"] = self.device
        self._accelerator = accelerator_name(self.device)
        self._varied_networks = [
            sharing_weights(self.detector, self.network, draws.scenario, self.device) for draws in self.condition.varied
        ]

    def resume(self, checkpoint: Weights) -> None:
        load_checkpoint(checkpoint, self.network, self._optimizer)
        self.record.update(checkpoint.record, device=self.device)
        log.info("Resuming from step %d of %s", self.record["steps"], checkpoint.path)

    @property
    def progress(self) -> float:
        budget = self.record["budget"]
        record = self.record
        by_time = record["elapsed_seconds"] / (60 * (budget["minutes"] or math.inf))
        return max(record["steps"] / (budget["steps"] or math.inf), by_time)

    def finish(self) -> None:
        record = self.record
        saved = -math.inf
        with progress_bar("training") as show:
            while self.progress < 1:
                started = time.monotonic()
                used = time.process_time()
                loss = self._differentiate()
                # Saved only now that these weights are known to give a finite loss.
                if started - saved >= CHECKPOINT_SECONDS:
                    save_checkpoint(self.checkpoint, self.network, self._optimizer, record)
                    saved = started
                self._optimizer.step()
                record["steps"] += 1
                record["vectors"] += self.recipe.channels * self.recipe.vectors
                self._count_time(time.process_time() - used, time.monotonic() - started)
                show(self.progress, f"loss {loss:.4f}")
                if self.progress * _VALIDATIONS >= len(record["validation"]) + 1:
                    self._validate()
        if not record["validation"] or record["validation"][-1]["step"] != record["steps"]:
            self._validate()

    def _count_time(self, processor_seconds: float, elapsed_seconds: float) -> None:
        self.record["elapsed_seconds"] += elapsed_seconds
        if self._accelerator is None:
            self.record["processor_seconds"] += processor_seconds
        else:
            # The processor mostly waits for such a step, so its time says nothing of the cost.
            seconds = self.record.setdefault("accelerator_seconds", {})
            seconds[self._accelerator] = seconds.get(self._accelerator, 0.0) + elapsed_seconds

    def _differentiate(self) -> float:
        step = self.record["steps"]
        recipe = self.recipe
        torch.manual_seed(stream_seed(self.record["seed"], "network", step))
        network, batch = self._network_and_batch(step)
        self._optimizer.param_groups[0]["lr"] = learning_rate(recipe, step, self.progress)
        self._optimizer.zero_grad()
        loss = recipe.differentiate(self.detector, network.train(), batch)
        norm = nn.utils.clip_grad_norm_(self._optimizer.param_groups[0]["params"], recipe.max_gradient_norm or math.inf)
        if not math.isfinite(loss.item() + norm.item()):
            raise self._diverged()
        return loss.item()

    def _diverged(self) -> MimobenchError:
        kept = f"the last good checkpoint is {self.checkpoint}" if self.checkpoint.exists() else "nothing was saved"
        return MimobenchError(
            f"the loss went to NaN or infinity at step {self.record['steps']}, and {kept}; "
            "start again with a lower --rate and --force"
        )

    def _network_and_batch(self, step: int) -> tuple[nn.Module, Batch | SlotBatch]:
        varied = self.condition.varied
        if not varied:
            return self.network, self._training_batch(step)
        generator = stream(self.record["seed"], "training", step)
        index = int(torch.randint(len(varied), (), generator=generator))
        batch = varied[index].batch(self.recipe.channels, self.recipe.vectors, generator)
        return self._varied_networks[index], self._on_device(batch)

    def _training_batch(self, step: int) -> Batch | SlotBatch:
        draws = self.condition.training
        seed = self.record["seed"]
        if isinstance(draws, SlotDraws):
            return draws.of_step(self.recipe.channels, seed, step, self.device)
        return self._on_device(draws.of_step(self.recipe.channels, self.recipe.vectors, seed, step)[0])

    def _validation_batch(self, index: int) -> Batch | SlotBatch:
        draws = self.condition.validation
        generator = stream(0, "validation", index)
        if isinstance(draws, SlotDraws):
            return draws.batch(self.recipe.channels, generator, self.device)
        return self._on_device(draws.batch(self.recipe.channels, 4, generator))

    def _on_device(self, batch: Batch) -> Batch:
        return Batch(*(tensor.to(self.device) for tensor in batch))

    @torch.no_grad()
    def _validate(self) -> None:
        """On the same held-out draws each time. It only reports: the last weights are the result."""
        draws = self.condition.validation
        levels = draws.scenario.levels.to(self.device)
        batches = map(self._validation_batch, range(_VALIDATION_BATCHES))
        rates = [self.detector._wrong_symbols(self.network.eval(), batch, levels).mean().item() for batch in batches]
        if math.isnan(sum(rates)):
            raise self._diverged()
        ser = sum(rates) / len(rates)
        self.record["validation"].append({"step": self.record["steps"], "ser": ser})
        log.info("step %d: validation SER %.3e over %g to %g dB", self.record["steps"], ser, *draws.snr_db)

"""Training batches for people's own loops."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import IterableDataset, get_worker_info

from mimobench.channels.noises import NOISES
from mimobench.data.catalogue import DEFAULT_SET
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike
from mimobench.signal.real import complex_vector
from mimobench.signal.snr import SnrList
from mimobench.training.conditions import condition_for
from mimobench.training.draws import require_batch_size
from mimobench.training.slot_draws import SlotDraws


def training_data(
    dataset: PathLike = DEFAULT_SET,
    *,
    channels: int = 32,
    vectors: int = 4,
    seed: int = 0,
    snr: SnrList | None = None,
    csi_snr: float | None = None,
    noise: str = "gaussian",
    channel: PathLike | None = None,
    **changes: Any,
) -> "TrainingData":
    """Endless fresh batches for the training condition of `dataset`: the draws that `train` gets from this seed.

    A batch is a dict of `H` (C, Nr, Nt), `y` (C, V, Nr) and the sent `x` (C, V, Nt), all complex and scaled as in an
    `Observation`, the indices `symbols` (C, V, Nt), and `noise_var` (C, V) of one complex entry. Each vector's SNR
    is uniform over `snr`. CSI is exact and the noise Gaussian, unless `csi_snr` or `noise` says otherwise.
    `channel` and `changes` (rx, tx, qam, array and so on) are those of `train`. No test data are ever used.

    For a set of slots, a batch has `channels` slots at one SNR. It is a dict of the `slot` that a receiver gets, its
    `y`, `pilots`, `data` and `noise_var`, and the truth: `H`, `bits`, `symbols` and `messages`, as in a `SlotBatch`.

    In a DataLoader, pass `batch_size=None`. Its workers share the batches out, so their number changes nothing.
    """
    if noise not in NOISES:
        raise unknown_name("noise", noise, NOISES)
    if not isinstance(seed, int):
        raise MimobenchError(f"the seed {seed!r} is impossible; give a whole number")
    draws = condition_for(dataset, channel, snr, csi_snr=csi_snr, **changes).training
    if isinstance(draws, SlotDraws):
        draws.require_batch_size(channels)
        return TrainingData(replace(draws, recipe=replace(draws.recipe, noise=noise)), channels, vectors, seed)
    require_batch_size(channels, vectors)
    return TrainingData(replace(draws, noise=noise), channels, vectors, seed)


@dataclass(eq=False)
class TrainingData(IterableDataset[dict[str, Any]]):
    """Each pass starts again from the first batch."""

    draws: Any  # Draws or SlotDraws
    channels: int
    vectors: int
    seed: int

    def __iter__(self) -> Iterator[dict[str, Any]]:
        worker = get_worker_info()
        for step in count(worker.id, worker.num_workers) if worker else count():
            yield self._slots(step) if isinstance(self.draws, SlotDraws) else self._batch(step)

    def _slots(self, step: int) -> dict[str, Any]:
        batch = self.draws.of_step(self.channels, self.seed, step)
        return batch._asdict() | batch.slot._tensors() | {"noise_var": batch.slot.noise_var}

    def _batch(self, step: int) -> dict[str, Tensor]:
        scenario = self.draws.scenario
        batch, arrays = self.draws.of_step(self.channels, self.vectors, self.seed, step)
        real, imag = (batch.labels ^ (batch.labels >> 1)).chunk(2, -1)
        told = {
            stage.told_as: torch.from_numpy(stage.told(arrays, 1.0)) for stage in self.draws.stages if stage.told_as
        }
        return told | {
            "H": torch.complex(*batch.H[..., : scenario.tx].chunk(2, 1)),
            "y": complex_vector(batch.y),
            "x": complex_vector(batch.x),
            "symbols": real * len(scenario.levels) + imag,
            "noise_var": 2 * batch.noise_var[..., 0],
        }

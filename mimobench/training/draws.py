"""Fresh training batches. They come from PyTorch's generator, which no dataset uses."""

import hashlib
from dataclasses import dataclass

import torch
from torch import Tensor

from mimobench.channels import power_spread
from mimobench.channels.noises import NOISES
from mimobench.errors import MimobenchError
from mimobench.plugins.scenario import Scenario, model_of
from mimobench.plugins.trainable import Batch
from mimobench.signal.real import real_matrix
from mimobench.signal.snr import from_decibels

MAX_BATCH_VECTORS = 65_536


def require_batch_size(channels: int, vectors: int) -> None:
    if min(channels, vectors) < 1 or channels * vectors > MAX_BATCH_VECTORS:
        raise MimobenchError(f"a batch holds 1 to {MAX_BATCH_VECTORS:,} vectors; change --channels or --vectors")


def stream_seed(seed: int, purpose: str, index: int = 0) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed}/{purpose}/{index}".encode()).digest()[:7], "little")


def stream(seed: int, purpose: str, index: int = 0) -> torch.Generator:
    """A generator of its own for every step, so that a resumed run sees the same batches."""
    return torch.Generator().manual_seed(stream_seed(seed, purpose, index))


@dataclass(frozen=True)
class Draws:
    """`matrices` are a bank's, at mean power 1/Nr. With `mix_users`, a channel takes its users from all of them."""

    scenario: Scenario
    snr_db: tuple[float, float]
    matrices: Tensor | None = None
    mix_users: bool = False
    noise: str = "gaussian"
    csi_snr_db: float | None = None

    def batch(self, channels: int, vectors: int, generator: torch.Generator) -> Batch:
        rx, tx, levels, law = self.scenario.rx, self.scenario.tx, self.scenario.levels, NOISES[self.noise]
        H = real_matrix(self._channels(channels, generator))
        labels = torch.randint(len(levels), (channels, vectors, 2 * tx), generator=generator)
        snr_db = torch.empty(channels, vectors, 1).uniform_(*self.snr_db, generator=generator)
        noise_var = tx / (2 * rx) * 10 ** (-snr_db / 10)
        x, noise = (
            levels[labels],
            law.draw(torch.randn(law.normals, channels, vectors, 2 * rx, generator=generator).numpy()),
        )
        y = x @ H.mT + noise_var.sqrt() * torch.from_numpy(noise)
        if self.csi_snr_db is not None:
            H = (
                H
                + real_matrix(torch.complex(*self._rayleigh(channels, generator)))
                / from_decibels(self.csi_snr_db) ** 0.5
            )
        return Batch(H, y, noise_var, x, labels)

    def _rayleigh(self, count: int, generator: torch.Generator) -> Tensor:
        rx, tx = self.scenario.rx, self.scenario.tx
        return torch.randn(2, count, rx, tx, generator=generator) / (2 * rx) ** 0.5

    def _channels(self, count: int, generator: torch.Generator) -> Tensor:
        if model := model_of(self.scenario):
            pairs = model.draw(
                self._rayleigh(count, generator).movedim(0, -1).contiguous().numpy(),
                lambda size: torch.randn(count, size, generator=generator).numpy(),
            )
            H = torch.view_as_complex(torch.from_numpy(pairs).contiguous())
        else:
            H = self._from_bank(count, generator)
        if self.scenario.power_spread_db:
            gains = torch.tensor(power_spread.amplitudes(self.scenario.power_spread_db), dtype=torch.float32)
            H = H * gains[torch.randint(len(gains), (count, 1, self.scenario.tx), generator=generator)]
        return H

    def _from_bank(self, count: int, generator: torch.Generator) -> Tensor:
        assert self.matrices is not None
        (size, _, available), tx = self.matrices.shape, self.scenario.tx
        phases = torch.rand(count, 1, tx, generator=generator) * 2 * torch.pi
        # Every position within a matrix is used once, so no channel holds one user twice.
        users = torch.rand(count, available, generator=generator).argsort()[:, :tx]
        drops = torch.randint(size, (count, tx if self.mix_users else 1), generator=generator)
        return self.matrices[drops, :, users].mT * torch.polar(torch.ones(()), phases)

"""Fresh training batches. They come from PyTorch's generator, which no dataset uses."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mimobench.channels import power_spread
from mimobench.channels.noises import NOISES
from mimobench.channels.pairs import to_complex64
from mimobench.channels.stages.base import Link, Stage
from mimobench.contract.scenario import Scenario, model_of
from mimobench.errors import MimobenchError
from mimobench.signal.real import complex_vector, real_matrix, real_vector
from mimobench.weights.trainable import Batch

MAX_BATCH_VECTORS = 65_536


def require_batch_size(channels: int, vectors: int) -> None:
    if min(channels, vectors) < 1 or channels * vectors > MAX_BATCH_VECTORS:
        raise MimobenchError(f"a batch holds 1 to {MAX_BATCH_VECTORS:,} vectors; change --channels or --vectors")


def stream_seed(seed: int, purpose: str, index: int = 0) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed}/{purpose}/{index}".encode()).digest()[:7], "little")


def stream(seed: int, purpose: str, index: int = 0) -> torch.Generator:
    """A generator of its own for every step, so that a resumed run sees the same batches."""
    return torch.Generator().manual_seed(stream_seed(seed, purpose, index))


def _complex(pairs: np.ndarray) -> Tensor:
    return torch.from_numpy(to_complex64(pairs))


@dataclass(frozen=True)
class Draws:
    """`matrices` are a bank's, at mean power 1/Nr. With `mix_users`, a channel takes its users from all of them."""

    scenario: Scenario
    snr_db: tuple[float, float]
    matrices: Tensor | None = None
    mix_users: bool = False
    noise: str = "gaussian"
    stages: tuple[Stage, ...] = ()

    def batch(self, channels: int, vectors: int, generator: torch.Generator) -> Batch:
        return self.batch_and_arrays(channels, vectors, generator)[0]

    def batch_and_arrays(self, channels: int, vectors: int, generator: torch.Generator) -> tuple[Batch, dict[str, Any]]:
        """A batch, and the arrays that its stages added."""
        rx = self.scenario.rx
        tx = self.scenario.tx
        levels = self.scenario.levels
        law = NOISES[self.noise]
        matrices = self._channels(channels, generator)
        H = real_matrix(matrices)
        labels = torch.randint(len(levels), (channels, vectors, 2 * tx), generator=generator)
        snr_db = torch.empty(channels, vectors, 1).uniform_(*self.snr_db, generator=generator)
        noise_var = tx / (2 * rx) * 10 ** (-snr_db / 10)
        noise = law.draw(torch.randn(law.normals, channels, vectors, 2 * rx, generator=generator).numpy())
        x = levels[labels]
        y = x @ H.mT + noise_var.sqrt() * torch.from_numpy(noise)
        if not self.stages:
            return Batch(H, y, noise_var, x, labels), {}

        def normals(*shape: int) -> np.ndarray:
            return torch.randn(shape[-1], channels, *shape[:-1], generator=generator).movedim(0, -1).numpy()

        pairs = torch.view_as_real(matrices).numpy()
        link = Link(pairs, pairs, torch.view_as_real(complex_vector(y)).numpy(), 2 * noise_var.numpy(), 1 / rx)
        for stage in self.stages:
            link = stage.apply(link, normals)
        return Batch(real_matrix(_complex(link.H)), real_vector(_complex(link.y)), noise_var, x, labels), link.arrays

    def _rayleigh(self, count: int, generator: torch.Generator) -> Tensor:
        rx = self.scenario.rx
        tx = self.scenario.tx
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
        size, _, available = self.matrices.shape
        tx = self.scenario.tx
        phases = torch.rand(count, 1, tx, generator=generator) * 2 * torch.pi
        # Every position within a matrix is used once, so no channel holds one user twice.
        users = torch.rand(count, available, generator=generator).argsort()[:, :tx]
        drops = torch.randint(size, (count, tx if self.mix_users else 1), generator=generator)
        return self.matrices[drops, :, users].mT * torch.polar(torch.ones(()), phases)

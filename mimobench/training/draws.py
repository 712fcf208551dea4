"""Fresh training batches. They come from PyTorch's generator, which no dataset uses."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mimobench.channels import power_spread
from mimobench.channels.models.base import ChannelModel, Drops
from mimobench.channels.models.ray_model import RayModel
from mimobench.channels.noises import NOISES
from mimobench.channels.pairs import to_complex64
from mimobench.channels.stages.base import Link, Stage
from mimobench.contract.scenario import Scenario, model_of
from mimobench.errors import MimobenchError
from mimobench.signal.real import complex_vector, real_matrix, real_vector
from mimobench.weights.trainable import Batch

MAX_BATCH_VECTORS = 65_536
# A batch of drops takes longer to draw than a network's step, so this many steps share this many batches of them.
POOL_STEPS = 64
POOL_BATCHES = 4
# No dataset takes its drops from this stream, whatever its seed.
_TRAINING_STREAM = 2**62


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


def _phases(count: int, tx: int, generator: torch.Generator) -> Tensor:
    """A uniform point on the unit circle for each user, (count, 1, tx)."""
    return torch.polar(torch.ones(()), torch.rand(count, 1, tx, generator=generator) * 2 * torch.pi)


@dataclass(frozen=True)
class _TorchSource:
    size: tuple[int, int]
    channels: int
    generator: torch.Generator

    def rayleigh(self) -> np.ndarray:
        parts = torch.randn(2, self.channels, *self.size, generator=self.generator) / (2 * self.size[0]) ** 0.5
        return torch.stack(parts.unbind(), -1).numpy()

    def normals(self, count: int) -> np.ndarray:
        return torch.randn(self.channels, count, generator=self.generator).numpy()

    def drops(self) -> Drops:
        seed = int(torch.randint(2**62, (), generator=self.generator))
        return Drops(seed, _TRAINING_STREAM, range(self.channels))


@dataclass(frozen=True)
class Draws:
    """`matrices` are a bank's, at mean power 1/Nr. With `mix_users`, a channel takes its users from all of them."""

    scenario: Scenario
    snr_db: tuple[float, float]
    matrices: Tensor | None = None
    mix_users: bool = False
    noise: str = "gaussian"
    stages: tuple[Stage, ...] = ()
    _last_pool: dict[tuple[int, int, int], Tensor] = field(default_factory=dict, init=False, compare=False, repr=False)

    def batch(self, channels: int, vectors: int, generator: torch.Generator) -> Batch:
        """A batch that shares no drop of a model with any other."""
        return self._batch_and_arrays(channels, vectors, generator, None)[0]

    def of_step(self, channels: int, vectors: int, seed: int, step: int) -> tuple[Batch, dict[str, Any]]:
        """The batch of one step of training, and the arrays that its stages added. Earlier steps have no part in it."""
        pool = self._pool(channels, seed, step // POOL_STEPS)
        return self._batch_and_arrays(channels, vectors, stream(seed, "training", step), pool)

    def _pool(self, channels: int, seed: int, index: int) -> Tensor | None:
        """The drops that a run of steps shares, if the model has rays."""
        model = model_of(self.scenario)
        if not isinstance(model, RayModel):
            return None
        key = channels, seed, index
        if key not in self._last_pool:
            self._last_pool.clear()
            generator = stream(seed, "drops", index)
            batches = [self._from_model(model, channels, generator) for _ in range(POOL_BATCHES)]
            self._last_pool[key] = torch.cat(batches)
        return self._last_pool[key]

    def _batch_and_arrays(
        self, channels: int, vectors: int, generator: torch.Generator, pool: Tensor | None
    ) -> tuple[Batch, dict[str, Any]]:
        rx = self.scenario.rx
        tx = self.scenario.tx
        levels = self.scenario.levels
        law = NOISES[self.noise]
        matrices = self._channels(channels, generator, pool)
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

    def _channels(self, count: int, generator: torch.Generator, pool: Tensor | None) -> Tensor:
        if pool is not None:
            # Drops stay whole, and a user's phase is uniform already, so each matrix keeps the model's law.
            phases = _phases(count, self.scenario.tx, generator)
            H = pool[torch.randperm(len(pool), generator=generator)[:count]] * phases
        elif model := model_of(self.scenario):
            H = self._from_model(model, count, generator)
        else:
            H = self._from_bank(count, generator)
        if self.scenario.power_spread_db:
            gains = torch.tensor(power_spread.amplitudes(self.scenario.power_spread_db), dtype=torch.float32)
            H = H * gains[torch.randint(len(gains), (count, 1, self.scenario.tx), generator=generator)]
        return H

    def _from_model(self, model: ChannelModel, count: int, generator: torch.Generator) -> Tensor:
        return _complex(model.draw(_TorchSource((self.scenario.rx, self.scenario.tx), count, generator)))

    def _from_bank(self, count: int, generator: torch.Generator) -> Tensor:
        assert self.matrices is not None
        size, _, available = self.matrices.shape
        tx = self.scenario.tx
        phases = _phases(count, tx, generator)
        # Every position within a matrix is used once, so no channel holds one user twice.
        users = torch.rand(count, available, generator=generator).argsort()[:, :tx]
        drops = torch.randint(size, (count, tx if self.mix_users else 1), generator=generator)
        return self.matrices[drops, :, users].mT * phases

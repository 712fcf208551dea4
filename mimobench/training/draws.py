"""Fresh training batches. They come from PyTorch's generator, which no dataset uses."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from mimobench.plugins.contract import Scenario
from mimobench.plugins.trainable import Batch
from mimobench.signal.real import real_matrix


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

    def batch(self, channels: int, vectors: int, generator: torch.Generator) -> Batch:
        rx, tx, levels = self.scenario.rx, self.scenario.tx, self.scenario.levels
        H = self._channels(channels, generator)
        labels = torch.randint(len(levels), (channels, vectors, 2 * tx), generator=generator)
        snr_db = torch.empty(channels, vectors, 1).uniform_(*self.snr_db, generator=generator)
        noise_var = tx / (2 * rx) * 10 ** (-snr_db / 10)
        x = levels[labels]
        y = x @ H.mT + noise_var.sqrt() * torch.randn(channels, vectors, 2 * rx, generator=generator)
        return Batch(H, y, noise_var, x, labels)

    def _channels(self, count: int, generator: torch.Generator) -> Tensor:
        rx, tx = self.scenario.rx, self.scenario.tx
        if self.matrices is not None:
            phases = torch.rand(count, 1, tx, generator=generator) * 2 * torch.pi
            return real_matrix(self._from_bank(self.matrices, count, generator) * torch.polar(torch.ones(()), phases))
        parts = torch.randn(2, count, rx, tx, generator=generator) / (2 * rx) ** 0.5
        if self.scenario.channel == "correlated":
            parts = self._roots[0] @ parts @ self._roots[1].mT
        return real_matrix(torch.complex(*parts))

    def _from_bank(self, matrices: Tensor, count: int, generator: torch.Generator) -> Tensor:
        size, _, tx = matrices.shape
        # Every position within a matrix is used once, so no channel holds one user twice.
        users = torch.rand(count, tx, generator=generator).argsort()
        drops = torch.randint(size, (count, tx if self.mix_users else 1), generator=generator)
        return matrices[drops, :, users].mT

    @cached_property
    def _roots(self) -> list[Tensor]:
        indices = [torch.arange(size, dtype=torch.float64) for size in (self.scenario.rx, self.scenario.tx)]
        return [torch.linalg.cholesky(self.scenario.rho ** (i[:, None] - i).abs()).float() for i in indices]

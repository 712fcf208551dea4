"""What the `paper` recipes of AMP-GNN, GEPNet and RE-MIMO share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor

from mimobench.detectors.learned.graph_network import weighted_cross_entropy
from mimobench.weights.trainable import Batch, TrainingRecipe


@dataclass(frozen=True, kw_only=True)
class AuthorsRecipe(TrainingRecipe):
    """Adam at a constant rate from a random start, with no clipping and a new channel for every vector.

    `users` says which numbers of users a batch may have. Each is drawn with a probability proportional to it.
    """

    vectors: int = 1
    optimizer: Literal["soap", "adam"] = "adam"
    decay_factor: float | None = 1
    max_gradient_norm: float | None = None
    informed_start: bool = False
    users: Literal["all", "half or all", "half to all"] = "all"
    # A checkpoint of an earlier revision goes on under this one, with a notice.
    revision: int = 2

    def differentiate(self, detector: Any, network: Any, batch: Batch) -> Tensor:
        kept = _draw_in_proportion(self._user_counts(batch.H.shape[2] // 2))
        loss = self.loss(detector, network, _first_users(batch, kept))
        loss.backward()
        return loss

    def loss(self, detector: Any, network: Any, batch: Batch) -> Tensor:
        return detector.loss(network, batch)

    def _user_counts(self, users: int) -> Sequence[int]:
        half = max(1, users // 2)
        return {"all": [users], "half or all": [half, users], "half to all": range(half, users + 1)}[self.users]


@dataclass(frozen=True, kw_only=True)
class LastLayerRecipe(AuthorsRecipe):
    """The loss is the cross-entropy of the last layer alone."""

    def loss(self, detector: Any, network: Any, batch: Batch) -> Tensor:
        logits = detector.level_logits(network, batch.H, batch.y, batch.noise_var)
        return weighted_cross_entropy(logits[None], batch.labels)


def _draw_in_proportion(counts: Sequence[int]) -> int:
    return counts[int(torch.multinomial(torch.tensor(counts, dtype=torch.float32), 1))]


def _first_users(batch: Batch, count: int) -> Batch:
    """The batch with its first `count` users alone, at the same SNR."""
    users = batch.H.shape[2] // 2
    if count == users:
        return batch
    kept = torch.arange(2 * users, device=batch.H.device) % users < count
    H = batch.H[..., kept]
    x = batch.x[..., kept]
    share = count / users
    noise = (batch.y - batch.x @ batch.H.mT) * share**0.5
    return Batch(H, x @ H.mT + noise, batch.noise_var * share, x, batch.labels[..., kept])

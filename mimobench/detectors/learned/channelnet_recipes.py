"""How ChannelNet is trained."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from mimobench.weights.trainable import Batch, TrainingRecipe


@dataclass(frozen=True, kw_only=True)
class ClippedRecipe(TrainingRecipe):
    """Cuts each vector's gradient to a norm before averaging.

    On ill-conditioned channels a few vectors have gradients thousands of times the median, and drown the others.
    """

    max_vector_gradient_norm: float = 1.0

    def differentiate(self, detector: Any, network: Any, batch: Batch) -> Tensor:
        if detector.kernel and batch.H.is_cpu:
            loss = network.compiled_loss(batch, self.max_vector_gradient_norm)
            loss.backward()
            return loss

        def loss_of(weights: dict[str, Tensor], H: Tensor, *vector: Tensor) -> Tensor:
            single = Batch(H[None], *(part[None, None] for part in vector))
            return detector.loss(lambda *inputs: torch.func.functional_call(network, weights, inputs), single)

        on_channel = torch.vmap(torch.func.grad_and_value(loss_of), (None, None, 0, 0, 0, 0))
        weights = {name: parameter.detach() for name, parameter in network.named_parameters()}
        gradients, losses = torch.vmap(on_channel, (None, 0, 0, 0, 0, 0))(weights, *batch)
        norms = torch.cat([gradient.flatten(2) for gradient in gradients.values()], 2).norm(dim=2)
        shares = (self.max_vector_gradient_norm / norms).clamp_max(1) / norms.numel()
        for name, parameter in network.named_parameters():
            parameter.grad = torch.tensordot(shares, gradients[name])
        return losses.mean()


QUICK = TrainingRecipe(steps=20_000, channels=32, vectors=4)
CLIPPED = ClippedRecipe(steps=20_000, channels=32, vectors=4, rate=2e-3)
PAPER = TrainingRecipe(
    steps=600 * 2_000_000 // 64,
    channels=64,
    vectors=1,
    optimizer="adam",
    rate=1e-3,
    decay_factor=0.1,
    decays=2,
    max_gradient_norm=None,
    informed_start=False,
)

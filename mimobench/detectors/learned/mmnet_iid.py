"""MMNet for independent channels."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import gram_multiplications, triangle_multiplications
from mimobench.kernels.denoising import TINY
from mimobench.signal.real import gaussian_logits, posterior
from mimobench.weights.trainable import Batch, TrainableDetector, TrainingRecipe

PAPER = "Khani et al. 2020; released code: mehrdadkhani/MMNet"


def input_variance(residual: Tensor, noise_var: Tensor, trace: Tensor, leak: Tensor, gain: Tensor) -> Tensor:
    """K t = v |I - BH|^2 + s |B|^2, where `leak` and `gain` are those two norms and `trace` is tr(H'H)."""
    error = (residual.square().sum(-1, keepdim=True) - residual.shape[-1] * noise_var) / trace.clamp_min(TINY)
    return (error.clamp_min(TINY) * leak + noise_var * gain).clamp_min(TINY)


class MMNetIIDNetwork(nn.Module):
    def __init__(self, levels: Tensor, layers: int) -> None:
        super().__init__()
        self.levels: Tensor
        self.register_buffer("levels", levels, persistent=False)
        self.theta = nn.Parameter(torch.ones(layers))
        self.log_sharpness = nn.Parameter(torch.zeros(layers))

    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Every layer's estimates, (layers, C, V, K), and the mean and variance that the last denoiser got."""
        users = H.shape[2]
        trace = H.square().sum((1, 2), keepdim=True)
        leak = (H.mT @ H).square().sum((1, 2), keepdim=True) - 2 * trace + users
        x = y.new_zeros(*y.shape[:2], users)
        estimates = []
        for theta, sharpness in zip(self.theta, self.log_sharpness.exp(), strict=True):
            residual = y - x @ H.mT
            variance = input_variance(residual, noise_var, trace, leak, trace) / (users * sharpness)
            r = x + theta**2 * (residual @ H)
            x = posterior(r, variance, self.levels)[0]
            estimates.append(x)
        return torch.stack(estimates), r, variance


class MMNetIID(TrainableDetector):
    """From x = 0, with F the posterior mean and theta and w learned, a layer is

        e = y - Hx;   t = (v |I - H'H|^2 + s |H|^2) / K;   x = F(x + theta^2 H'e, t / w)

    w is one scalar, as in the paper; the released code has one for each user, which ties it to a size.
    """

    card = Card(
        summary="Matched-filter steps and a Gaussian denoiser, with two learned scalars a layer",
        paper=PAPER,
        differences="It has one denoiser scale a layer, as in the paper and unlike the released code.",
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {
        "default": TrainingRecipe(steps=1500, channels=16, vectors=16, optimizer="adam", rate=2e-2),
        "paper": TrainingRecipe(
            steps=10_000, channels=500, vectors=1, optimizer="adam", rate=1e-3, decay_factor=1, max_gradient_norm=None
        ),
    }

    layers: int = 10

    def __post_init__(self) -> None:
        require_between(1, 1000, layers=self.layers)

    def build(self, scenario: Scenario) -> MMNetIIDNetwork:
        return MMNetIIDNetwork(scenario.levels, self.layers)

    def loss(self, network: MMNetIIDNetwork, batch: Batch) -> Tensor:
        return (network(batch.H, batch.y, batch.noise_var)[0] - batch.x).square().mean()

    def estimate(self, network: MMNetIIDNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return network(H, y, noise_var)[0][-1]

    def level_logits(self, network: MMNetIIDNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        _, mean, variance = network(H, y, noise_var)
        return gaussian_logits(mean, variance, network.levels)

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + self.layers * 8 * scenario.rx * scenario.tx

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario)

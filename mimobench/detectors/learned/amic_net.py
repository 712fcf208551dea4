"""AMIC-Net, as we read its abstract. Its equations could not be had, so this is not the authors' network."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import gram_multiplications, triangle_multiplications
from mimobench.kernels.denoising import TINY
from mimobench.weights.trainable import Batch, TrainableDetector, TrainingRecipe


class AMICNetwork(nn.Module):
    def __init__(self, levels: Tensor, layers: int) -> None:
        super().__init__()
        self.midpoints: Tensor
        self.register_buffer("midpoints", ((levels[1:] + levels[:-1]) / 2)[:, None, None, None], persistent=False)
        self.half_spacing = float(levels[1] - levels[0]) / 2
        self.extrapolation = nn.Parameter(torch.zeros(layers))
        self.step = nn.Parameter(torch.full((layers,), 0.5))
        self.log_sharpness = nn.Parameter(torch.zeros(layers, len(levels) - 1))
        self.height = nn.Parameter(torch.ones(layers))

    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        """Every layer's estimates, (layers, C, V, K)."""
        gram = H.mT @ H
        matched = y @ H
        power = gram.diagonal(dim1=1, dim2=2)[:, None].clamp_min(TINY)
        sharpnesses = (self.log_sharpness.exp() / self.half_spacing)[..., None, None, None]
        x = previous = torch.zeros_like(matched)
        estimates = []
        for alpha, step, sharpness, height in zip(self.extrapolation, self.step, sharpnesses, self.height, strict=True):
            ahead = x + alpha * (x - previous)
            r = ahead + step * (matched - ahead @ gram) / power
            stairs = nn.functional.softsign(sharpness * (r - self.midpoints)).sum(0)
            previous = x
            x = height * self.half_spacing * stairs
            estimates.append(x)
        return torch.stack(estimates)


class AMICNet(TrainableDetector):
    """Interference cancellation with extrapolation. With G = H'H, d its diagonal and m_j the levels' midpoints:

        u = x + alpha (x - x_old);   r = u + w (H'y - Gu) / d;   x = h sum_j softsign(beta_j (r - m_j))

    alpha, w, h and the beta_j are learned for each layer, and shared by the users.
    """

    card = Card(
        summary="Our reading of the abstract: extrapolated interference cancellation with a softsign staircase",
        paper="Yu, Ying, Wang and Guo, 2023, doi:10.23919/JCN.2022.000055",
        needs_noise_var=False,
        differences="The paper's equations could not be had. This is our reading of its abstract, and not the "
        "authors' network.",
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {
        "default": TrainingRecipe(steps=2000, channels=8, vectors=16, rate=1e-2)
    }

    layers: int = 20

    def __post_init__(self) -> None:
        require_between(1, 1000, layers=self.layers)

    def build(self, scenario: Scenario) -> AMICNetwork:
        return AMICNetwork(scenario.levels, self.layers)

    def loss(self, network: AMICNetwork, batch: Batch) -> Tensor:
        """Layer j's squared error, weighted by ln(j + 1)."""
        errors = (network(batch.H, batch.y, batch.noise_var) - batch.x).square().mean((1, 2, 3))
        weights = torch.arange(2, len(errors) + 2, device=errors.device).log()
        return weights @ errors / weights.sum()

    def estimate(self, network: AMICNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return network(H, y, noise_var)[-1]

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + self.layers * 4 * scenario.tx**2

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario)

    def qualifier(self) -> str:
        return "our reading of the abstract"

"""OAMPNet."""

from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from mimobench.detectors.classical.oamp import oamp_layers, oamp_multiplications
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Scenario, require_between
from mimobench.plugins.trainable import Batch, TrainableDetector, TrainingRecipe


class OAMPNetwork(nn.Module):
    def __init__(self, levels: Tensor, layers: int, learned: int) -> None:
        super().__init__()
        self.levels: Tensor
        self.fixed: Tensor
        self.register_buffer("levels", levels, persistent=False)
        start = torch.tensor([1.0, 1.0, 1.0, 0.0]).repeat(layers, 1)
        self.learned = nn.ParameterList(start[:, column].clone() for column in range(learned))
        self.register_buffer("fixed", start[:, learned:], persistent=False)

    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor) -> list[Tensor]:
        """Every layer's estimates."""
        gains = torch.cat([torch.stack(list(self.learned), 1), self.fixed], 1)
        return oamp_layers(H, y, noise_var, self.levels, gains)


class OAMPNet(TrainableDetector):
    """`oamp` with gamma and theta learned for each layer; `parameters=4` (OAMP-Net2) learns phi and xi too."""

    card = Card(
        summary="Unfolded orthogonal AMP with two learned scalars a layer",
        paper="He et al. 2020; released code: hehengtao/OAMP-Net",
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {
        "default": TrainingRecipe(steps=800, channels=8, vectors=32, optimizer="adam", rate=2e-2),
        "paper": TrainingRecipe(
            steps=10_000, channels=100, vectors=1, optimizer="adam", rate=1e-4, decay_factor=1, max_gradient_norm=None
        ),
    }

    layers: int = 10
    parameters: Literal[2, 4] = 2

    def __post_init__(self) -> None:
        require_between(1, 1000, layers=self.layers)

    def build(self, scenario: Scenario) -> OAMPNetwork:
        return OAMPNetwork(scenario.levels, self.layers, self.parameters)

    def loss(self, network: OAMPNetwork, batch: Batch) -> Tensor:
        """The squared error, averaged over the layers in the two-parameter form and of the last in the other."""
        layers = network(batch.H, batch.y, batch.noise_var)
        return (torch.stack(layers if self.parameters == 2 else layers[-1:]) - batch.x).square().mean()

    def estimate(self, network: OAMPNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return network(H, y, noise_var)[-1]

    def multiplications(self, scenario: Scenario) -> float:
        return oamp_multiplications(scenario, self.layers)

"""OAMPNet."""

from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.oamp import (
    oamp_beliefs,
    oamp_channel_multiplications,
    oamp_layers,
    oamp_multiplications,
)
from mimobench.signal.real import complex_vector
from mimobench.weights.trainable import TrainableDetector, TrainingRecipe


class OAMPNetwork(nn.Module):
    def __init__(self, levels: Tensor, layers: int, learned: int) -> None:
        super().__init__()
        self.levels: Tensor
        self.fixed: Tensor
        self.register_buffer("levels", levels, persistent=False)
        start = torch.tensor([1.0, 1.0, 1.0, 0.0]).repeat(layers, 1)
        self.learned = nn.ParameterList(start[:, column].clone() for column in range(learned))
        self.register_buffer("fixed", start[:, learned:], persistent=False)

    def gains(self) -> Tensor:
        return torch.cat([torch.stack(list(self.learned), 1), self.fixed], 1)

    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return oamp_layers(H, y, noise_var, self.levels, self.gains())[0]


class OAMPNet(TrainableDetector):
    """`oamp` with gamma and theta learned for each layer; `parameters=4` (OAMP-Net2) learns phi and xi too.

    As in its authors' code, the loss is the squared error of the last layer.
    """

    card = Card(
        summary="Unfolded orthogonal AMP with two learned scalars a layer",
        paper="He et al. 2020; released code: hehengtao/OAMP-Net",
        differences="It learns two scalars a layer, or four with `parameters=4`; the authors' code learns one or four. "
        "A layer builds its filter W from its own estimate of the error variance, where that code takes the previous "
        "layer's, and 1 at the start. One eigendecomposition for each channel replaces the inverses. The loss is that "
        "of the last layer, as in the authors' code, but the learning rate is higher and the run shorter.",
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {
        "default": TrainingRecipe(steps=800, channels=8, vectors=32, optimizer="adam", rate=2e-2),
        "paper": TrainingRecipe(
            steps=10_000, channels=100, vectors=1, optimizer="adam", rate=1e-4, decay_factor=1, max_gradient_norm=None
        ),
    }

    layers: int = 10
    parameters: Literal[2, 4] = 2
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 1000, layers=self.layers)

    def build(self, scenario: Scenario) -> OAMPNetwork:
        return OAMPNetwork(scenario.levels, self.layers, self.parameters)

    def detect(self, obs: Observation) -> Tensor:
        estimates, _ = self._run(obs)
        return complex_vector(estimates)

    def detect_soft(self, obs: Observation) -> Tensor:
        _, beliefs = self._run(obs)
        return beliefs.llrs(obs.levels)

    def _run(self, obs: Observation) -> tuple[Tensor, Beliefs]:
        return oamp_beliefs(obs, self.network.gains().detach(), self.kernel)  # type: ignore[operator]

    def multiplications(self, scenario: Scenario) -> float:
        return oamp_multiplications(scenario, self.layers)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return oamp_channel_multiplications(scenario)

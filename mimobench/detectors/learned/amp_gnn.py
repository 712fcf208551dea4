"""AMP-GNN."""

from typing import ClassVar

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import gram_multiplications, triangle_multiplications
from mimobench.detectors.classical.sites import Gaussian
from mimobench.detectors.learned.authors_recipes import LastLayerRecipe
from mimobench.detectors.learned.graph_detector import GraphDetector, UnfoldedNetwork
from mimobench.detectors.learned.graph_network import (
    graph_multiplications,
)
from mimobench.kernels.denoising import TINY
from mimobench.weights.trainable import TrainingRecipe

_NEW_SHARE = 0.7


class AMPGNNNetwork(UnfoldedNetwork):
    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor, compiled: bool = False) -> Tensor:
        denoise = self.denoiser(H, y, noise_var, compiled)
        squares = H.square()
        x = y.new_zeros(*y.shape[:2], H.shape[2])
        variance = torch.full_like(x, 0.5)
        mean = y
        spread = variance @ squares.mT
        outputs = []
        for _ in range(self.iterations):
            new_spread = variance @ squares.mT
            new_mean = x @ H.mT - new_spread * (y - mean) / (noise_var + spread + TINY)
            mean = torch.lerp(mean, new_mean, _NEW_SHARE)
            spread = torch.lerp(spread, new_spread, _NEW_SHARE)
            precision = 1 / (noise_var + spread + TINY)
            t = 1 / (precision @ squares + TINY)
            logits, (x, variance) = denoise(Gaussian(x + t * (((y - mean) * precision) @ H), t))
            outputs.append(logits)
        return torch.stack(outputs)


class AMPGNN(GraphDetector):
    """Damped AMP, whose denoiser is a graph network over the K real components. With H2 the squares of H:

        V = H2 v;   Z = Hx - V (y - Z) / (s + V_old);   t = 1 / (H2' (1 / (s + V)))
        r = x + t H'((y - Z) / (s + V));   (x, v) = the mean and variance under the network's logits

    The network has its published size.
    """

    card = Card(
        summary="AMP with a graph neural network as its denoiser",
        paper="He et al. 2023; released code: hehengtao/AMP_GNN",
        differences="Messages are averaged, not summed, which lets one set of weights serve several sizes, and "
        "the network's inputs are scaled by constants. AMP starts at the symbols' true variance of 1/2 and Z = y, "
        "where the authors' code starts at variance 1 and Z = 0. The default recipe has SOAP, clipped gradients and "
        "a loss on every layer; `--recipe paper` follows the authors' training.",
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {
        "default": TrainingRecipe(steps=2000, channels=8, vectors=1, rate=3e-3),
        "paper": LastLayerRecipe(steps=500 * 100_000 // 20, channels=20, rate=1e-3),
    }

    layers: int = 10

    def __post_init__(self) -> None:
        require_between(1, 100, layers=self.layers)

    def build(self, scenario: Scenario) -> AMPGNNNetwork:
        return AMPGNNNetwork(scenario.levels, self.layers)

    def estimate(self, network: AMPGNNNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return self.level_logits(network, H, y, noise_var).softmax(-1) @ network.levels

    def multiplications(self, scenario: Scenario) -> float:
        entries = 4 * scenario.rx * scenario.tx
        layer = 4 * entries + graph_multiplications(scenario)
        return gram_multiplications(scenario) + entries + self.layers * layer

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario) + 4 * scenario.rx * scenario.tx

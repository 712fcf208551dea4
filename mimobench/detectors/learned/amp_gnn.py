"""AMP-GNN."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from mimobench.detectors.classical.common import gram_multiplications
from mimobench.detectors.learned.authors_recipes import LastLayerRecipe
from mimobench.detectors.learned.graph_network import (
    EDGE_SCALE,
    STATE,
    VARIANCE_SCALE,
    GraphNetwork,
    graph_multiplications,
    weighted_cross_entropy,
)
from mimobench.kernels.denoising import TINY
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Scenario, require_between
from mimobench.plugins.trainable import Batch, TrainableDetector, TrainingRecipe
from mimobench.signal.real import moments

_NEW_SHARE = 0.7


class AMPGNNNetwork(nn.Module):
    def __init__(self, levels: Tensor, layers: int) -> None:
        super().__init__()
        self.levels: Tensor
        self.register_buffer("levels", levels, persistent=False)
        self.layers, self.mean_scale = layers, 2 / float(levels[1] - levels[0])
        self.graph = GraphNetwork(len(levels))

    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor, compiled: bool = False) -> tuple[Tensor, Tensor]:
        """Every layer's logits (layers, C, V, K, levels), and the last estimates."""
        gram, matched, squares, noise = H.mT @ H, y @ H, H.square(), VARIANCE_SCALE * noise_var
        facts = torch.broadcast_tensors(matched, -gram.diagonal(dim1=1, dim2=2)[:, None], noise)
        nodes, state = self.graph.embed(torch.stack(facts, -1)), y.new_zeros(matched.numel(), STATE)
        x, variance = torch.zeros_like(matched), torch.full_like(matched, 0.5)
        mean, spread, edges, outputs = y, variance @ squares.mT, -EDGE_SCALE * gram, []
        for _ in range(self.layers):
            new_spread = variance @ squares.mT
            new_mean = x @ H.mT - new_spread * (y - mean) / (noise_var + spread + TINY)
            mean, spread = torch.lerp(mean, new_mean, _NEW_SHARE), torch.lerp(spread, new_spread, _NEW_SHARE)
            precision = 1 / (noise_var + spread + TINY)
            t = 1 / (precision @ squares + TINY)
            r = x + t * (((y - mean) * precision) @ H)
            belief = torch.stack([self.mean_scale * r, VARIANCE_SCALE * t], -1)
            nodes, state, logits = self.graph(nodes, state, edges, noise, belief, compiled)
            x, variance = moments(torch.softmax(logits.movedim(-1, 0), 0), self.levels)
            outputs.append(logits)
        return torch.stack(outputs), x


class AMPGNN(TrainableDetector):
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
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 100, layers=self.layers)

    def build(self, scenario: Scenario) -> AMPGNNNetwork:
        return AMPGNNNetwork(scenario.levels, self.layers)

    def loss(self, network: AMPGNNNetwork, batch: Batch) -> Tensor:
        logits, _ = network(batch.H, batch.y, batch.noise_var, self.kernel and batch.H.is_cpu)
        return weighted_cross_entropy(logits, batch.labels)

    def estimate(self, network: AMPGNNNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return network(H, y, noise_var, self.kernel and H.is_cpu)[1]

    def level_logits(self, network: AMPGNNNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return network(H, y, noise_var, self.kernel and H.is_cpu)[0][-1]

    def multiplications(self, scenario: Scenario) -> float:
        entries = 4 * scenario.rx * scenario.tx
        layer = 4 * entries + graph_multiplications(scenario)
        return gram_multiplications(scenario) + entries + self.layers * layer

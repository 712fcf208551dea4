"""GEPNet."""

from typing import ClassVar

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.devices import widened
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.ep import ep_channel_multiplications, ep_multiplications
from mimobench.detectors.classical.ep_kernel import LEAST_NOISE
from mimobench.detectors.classical.sites import Sites
from mimobench.detectors.learned.authors_recipes import LastLayerRecipe
from mimobench.detectors.learned.graph_detector import GraphDetector, UnfoldedNetwork
from mimobench.detectors.learned.graph_network import (
    graph_multiplications,
)
from mimobench.detectors.learned.layers import likeliest_levels
from mimobench.weights.trainable import TrainingRecipe

_NEW_SHARE = 0.3
# The sum of the messages is scaled by a constant, which the next layer could absorb.
_MESSAGES = 15


class GEPNetwork(UnfoldedNetwork):
    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor, compiled: bool = False) -> Tensor:
        denoise = self.denoiser(H, y, noise_var, compiled)
        wide = widened(H)
        noise = widened(noise_var).clamp_min(LEAST_NOISE)
        gram = (wide.mT @ wide)[:, None] / noise[..., None]
        matched = widened(y) @ wide / noise
        sites = Sites.uninformed(matched)
        outputs = []
        for _ in range(self.iterations):
            cavity = sites.cavity_in(gram, matched)
            logits, posterior = denoise(cavity)
            sites = sites.towards(cavity, posterior, _NEW_SHARE)
            outputs.append(logits)
        return torch.stack(outputs)


class GEPNet(GraphDetector):
    """Expectation propagation, with a graph network over the K real components in place of its denoiser:

        (r, t) = EP's cavity;   p = the network's probabilities, from r, t and its own state
        EP's prior moves by 0.3 towards the one that gives the mean and variance of p

    The network has its published size.
    """

    card = Card(
        summary="Expectation propagation with a graph neural network as its denoiser",
        paper="Kosasih et al. 2022; released code: GNN-based-MIMO-Detection/GNN-based-MIMO-Detection",
        differences="The network is the published one, with its inputs scaled by constants. The default recipe has "
        "SOAP, a loss on every iteration and one number of users. The shipped weights, for 8 x 8, saw 1.7 million "
        "vectors, where the authors' saw 49 million; `--recipe paper` follows their training.",
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {
        "default": TrainingRecipe(steps=26_000, channels=64, vectors=1, rate=3e-3),
        "paper": LastLayerRecipe(steps=49_000_000 // 128, channels=128, rate=1e-3, users="half or all"),
    }

    iterations: int = 10

    def __post_init__(self) -> None:
        require_between(1, 100, iterations=self.iterations)

    def build(self, scenario: Scenario) -> GEPNetwork:
        return GEPNetwork(scenario.levels, self.iterations, _MESSAGES)

    def estimate(self, network: GEPNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return likeliest_levels(self.level_logits(network, H, y, noise_var), network.levels)

    def multiplications(self, scenario: Scenario) -> float:
        return ep_multiplications(scenario, self.iterations) + self.iterations * graph_multiplications(scenario)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return ep_channel_multiplications(scenario)

"""GEPNet."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from mimobench.detectors.classical.ep import cavity, ep_multiplications, towards_moments
from mimobench.detectors.classical.ep_kernel import LEAST_NOISE
from mimobench.detectors.learned.authors_recipes import LastLayerRecipe
from mimobench.detectors.learned.graph_network import (
    EDGE_SCALE,
    STATE,
    VARIANCE_SCALE,
    GraphNetwork,
    graph_multiplications,
    weighted_cross_entropy,
)
from mimobench.detectors.learned.layers import likeliest_levels
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Scenario, require_between
from mimobench.plugins.devices import widened
from mimobench.plugins.trainable import Batch, TrainableDetector, TrainingRecipe
from mimobench.signal.real import moments

_NEW_SHARE = 0.3
# The sum of the messages is scaled by a constant, which the next layer could absorb.
_MESSAGES = 15


class GEPNetwork(nn.Module):
    def __init__(self, levels: Tensor, iterations: int) -> None:
        super().__init__()
        self.levels: Tensor
        self.register_buffer("levels", levels, persistent=False)
        self.iterations, self.mean_scale = iterations, 2 / float(levels[1] - levels[0])
        self.graph = GraphNetwork(len(levels), _MESSAGES)

    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor, compiled: bool = False) -> Tensor:
        """Every iteration's logits, (iterations, C, V, K, levels)."""
        gram, matched, noise = H.mT @ H, y @ H, VARIANCE_SCALE * noise_var
        facts = torch.broadcast_tensors(matched, -gram.diagonal(dim1=1, dim2=2)[:, None], noise)
        nodes, state = self.graph.embed(torch.stack(facts, -1)), y.new_zeros(matched.numel(), STATE)
        wide, level = widened(H), widened(noise_var).clamp_min(LEAST_NOISE)
        system, target = (wide.mT @ wide)[:, None] / level[..., None], widened(y) @ wide / level
        precision, shift, outputs = torch.full_like(target, 2), torch.zeros_like(target), []
        for _ in range(self.iterations):
            covariance = torch.linalg.inv(system + torch.diag_embed(precision))
            mean = (covariance @ (target + shift)[..., None])[..., 0]
            r, t = cavity(mean, covariance.diagonal(dim1=-2, dim2=-1), precision, shift)
            belief = torch.stack([self.mean_scale * r, VARIANCE_SCALE * t], -1).to(y)
            nodes, state, logits = self.graph(nodes, state, -EDGE_SCALE * gram, noise, belief, compiled)
            m, u = moments(torch.softmax(logits.movedim(-1, 0), 0).to(r), self.levels.to(r))
            precision, shift = towards_moments(r, t, m, u, precision, shift, _NEW_SHARE)
            outputs.append(logits)
        return torch.stack(outputs)


class GEPNet(TrainableDetector):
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
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 100, iterations=self.iterations)

    def build(self, scenario: Scenario) -> GEPNetwork:
        return GEPNetwork(scenario.levels, self.iterations)

    def loss(self, network: GEPNetwork, batch: Batch) -> Tensor:
        logits = network(batch.H, batch.y, batch.noise_var, self.kernel and batch.H.is_cpu)
        return weighted_cross_entropy(logits, batch.labels)

    def level_logits(self, network: GEPNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return network(H, y, noise_var, self.kernel and H.is_cpu)[-1]

    def estimate(self, network: GEPNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return likeliest_levels(self.level_logits(network, H, y, noise_var), network.levels)

    def multiplications(self, scenario: Scenario) -> float:
        return ep_multiplications(scenario, self.iterations) + self.iterations * graph_multiplications(scenario)

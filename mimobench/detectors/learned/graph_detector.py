"""What AMP-GNN and GEPNet share: an iteration whose denoiser is the graph network."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from mimobench.detectors.classical.sites import Gaussian
from mimobench.detectors.learned.graph_network import STATE, GraphNetwork, weighted_cross_entropy
from mimobench.signal.real import moments
from mimobench.weights.trainable import Batch, TrainableDetector

# Fixed input scales, which the first layers could absorb; they bring every input near unit size.
_EDGE_SCALE = 8.0
_VARIANCE_SCALE = 10.0
Denoiser = Callable[[Gaussian], tuple[Tensor, Gaussian]]


class UnfoldedNetwork(nn.Module):
    """`forward(H, y, noise_var, compiled)` gives every iteration's logits, (iterations, C, V, K, levels)."""

    def __init__(self, levels: Tensor, iterations: int, messages: int | None = None) -> None:
        super().__init__()
        self.levels: Tensor
        self.register_buffer("levels", levels, persistent=False)
        self.iterations = iterations
        self.graph = GraphNetwork(len(levels), messages)
        self._mean_scale = 2 / float(levels[1] - levels[0])

    def denoiser(self, H: Tensor, y: Tensor, noise_var: Tensor, compiled: bool) -> Denoiser:
        """Turns a view of the components into logits and their moments. It keeps its state from call to call."""
        gram = H.mT @ H
        matched = y @ H
        noise = _VARIANCE_SCALE * noise_var
        facts = torch.broadcast_tensors(matched, -gram.diagonal(dim1=1, dim2=2)[:, None], noise)
        nodes = self.graph.embed(torch.stack(facts, -1))
        state = y.new_zeros(matched.numel(), STATE)
        edges = -_EDGE_SCALE * gram

        def denoise(seen: Gaussian) -> tuple[Tensor, Gaussian]:
            nonlocal nodes, state
            belief = torch.stack([self._mean_scale * seen.mean, _VARIANCE_SCALE * seen.variance], -1).to(y)
            nodes, state, logits = self.graph(nodes, state, edges, noise, belief, compiled)
            probabilities = torch.softmax(logits.movedim(-1, 0), 0).to(seen.mean)
            return logits, Gaussian(*moments(probabilities, self.levels.to(seen.mean)))

        return denoise


class GraphDetector(TrainableDetector):
    kernel: bool = True

    def _all_logits(self, network: Any, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return network(H, y, noise_var, self.kernel and H.is_cpu)

    def loss(self, network: Any, batch: Batch) -> Tensor:
        return weighted_cross_entropy(self._all_logits(network, batch.H, batch.y, batch.noise_var), batch.labels)

    def level_logits(self, network: Any, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return self._all_logits(network, H, y, noise_var)[-1]

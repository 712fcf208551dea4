"""ChannelNet-MLP."""

from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.scenario import Scenario
from mimobench.detectors.learned.channelnet_network import ChannelNet, Processors
from mimobench.detectors.learned.channelnet_recipes import CLIPPED, PAPER, QUICK
from mimobench.detectors.learned.layers import likeliest_levels
from mimobench.weights.trainable import Batch, TrainableDetector, TrainingRecipe


class ChannelNetMLP(TrainableDetector):
    """From F_rx = y, each of L iterations runs

        F_tx = F_tx + H' phi_t(F_rx);    F_rx = H psi_t(F_tx) - y 1'

    where phi and psi are MLPs that act on the d features of each antenna alike. The last psi gives logits.
    """

    card = Card(
        summary="Per-antenna MLPs joined by the channel matrix; the reference detector",
        authors=("Hao Ye", "Le Liang"),
        paper="Ye and Liang, On Purely Data-Driven Massive MIMO Detectors, IEEE TSP 2025, arXiv:2401.07515",
        needs_noise_var=False,
        differences="The paper names no activation, start or training SNR. Ours has the activation x / sqrt(1 + "
        "x^2), starts as gradient descent with a soft slicer, and is trained with SOAP on a small "
        "share of the paper's 1.2 billion vectors. d = 10 and L = 20 are the paper's; other sizes are"
        " ours.",
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {"default": QUICK, "clipped": CLIPPED, "paper": PAPER}
    _adaptable: ClassVar[tuple[str, ...]] = ("iterations",)

    features: int = 10
    iterations: int = 20
    activation: Literal["saturating", "relu"] = "saturating"
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(2, 256, features=self.features)
        require_between(2, 512, iterations=self.iterations)

    def build(self, scenario: Scenario) -> ChannelNet:
        return ChannelNet(scenario.levels, self.features, self.iterations, self._taps(), self.activation == "relu")

    def _taps(self) -> int:
        """Of each convolution, or 0 for none."""
        return 0

    @torch.no_grad()
    def initialise(self, network: ChannelNet, scenario: Scenario) -> None:
        """Start as gradient descent on |y - Hx|^2, with x drawn towards the levels by a soft staircase."""
        step = {"rayleigh": 0.55, "correlated": 0.2}.get(scenario.channel, 0.15)
        for group in (network.first, network.receive, network.transmit, network.head):
            _pass_convolutions_through(group)
        # The first input is y, which is large and has the opposite sign of the later ones, Hx - y.
        for group, gain, scale in ((network.first, step, 0.5), (network.receive, -step, 1.0)):
            hidden = group.layers[-2]
            output = group.layers[-1]
            output *= 0.1
            hidden[:, 0] = 0
            output[:, 0] = 0
            hidden[:, 0, 0] = scale
            output[:, 0, 0] = gain / scale
            if group.relu:
                # relu(x) - relu(-x) = x
                hidden[:, 1] = -hidden[:, 0]
                output[:, 0, 1] = -gain / scale
        hidden = network.transmit.layers[-2]
        output = network.transmit.layers[-1]
        stairs = min(len(network.levels) - 1, self.features - 1)
        outer = float(network.levels[-1])
        output *= 0.1
        hidden[:, :stairs] = 0
        output[:, :, -1] = 0
        hidden[:, :stairs, 0] = stairs / outer
        hidden[:, :stairs, -1] = torch.arange(stairs - 1, -stairs, -2)
        # Every output gets the estimate, so that subtracting y leaves a residual in every feature.
        output[:, :, :stairs] = outer / stairs
        if network.transmit.relu:
            # With ReLU the staircase is a clip: relu(x + a) - relu(x - a) - a.
            hidden[:, : max(stairs, 2)] = 0
            output[:, :, : max(stairs, 2)] = 0
            hidden[:, :2, 0] = 1
            hidden[:, :2, -1] = torch.tensor([outer, -outer])
            output[:, :, 0] = 1
            output[:, :, 1] = -1
            output[:, :, -1] = -outer

    def _adapted(self, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
        """Repeat each iteration in place. A deep network trained from the start stalls: its gradients are chaotic."""
        count = self.iterations - 1
        return tensors | {
            name: stack[torch.arange(count) * len(stack) // count]
            for name, stack in tensors.items()
            if name.startswith(("transmit.", "receive."))
        }

    def loss(self, network: ChannelNet, batch: Batch) -> Tensor:
        if self.kernel and batch.H.is_cpu:
            return network.compiled_loss(batch)
        return nn.functional.cross_entropy(network(batch.H, batch.y).flatten(0, 1), batch.labels.flatten(0, 1))

    def level_logits(self, network: ChannelNet, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return (network.compiled_logits(H, y) if self.kernel and H.is_cpu else network(H, y)).mT

    def estimate(self, network: ChannelNet, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return likeliest_levels(self.level_logits(network, H, y, noise_var), network.levels)


def _pass_convolutions_through(group: Processors) -> None:
    for layer in list(group.layers)[: group.convolutions]:
        inputs = layer.shape[2] // group.width
        layer[:, :inputs] = 0
        layer[:, :inputs, group.width // 2 * inputs :][..., :inputs] = torch.eye(inputs)

"""The graph network that AMP-GNN and GEPNet have in place of a denoiser. All layers share its weights."""

from typing import Any

import torch
from torch import Tensor, nn

from mimobench.contract.scenario import Scenario
from mimobench.detectors.learned.graph_kernel import FIRST, SECOND, THIRD, message_gradients, summed_messages
from mimobench.detectors.learned.layers import affine, matrices

NODE = 8
STATE = 64
ROUNDS = 2


def graph_multiplications(scenario: Scenario) -> int:
    nodes = 2 * scenario.tx
    edge = FIRST + FIRST * SECOND + SECOND * THIRD
    node = 2 * NODE * FIRST + 3 * STATE * (THIRD + 2 + STATE) + STATE * NODE
    return ROUNDS * nodes * ((nodes - 1) * edge + node) + nodes * NODE * len(scenario.levels)


def weighted_cross_entropy(logits: Tensor, labels: Tensor) -> Tensor:
    """Over the layers of `logits` (layers, C, V, K, levels), the later ones weighted more."""
    losses = nn.functional.cross_entropy(
        logits.movedim(-1, 1), labels.expand(len(logits), -1, -1, -1), reduction="none"
    )
    weights = torch.arange(1.0, len(logits) + 1, device=logits.device) ** 3
    return weights @ losses.mean((1, 2, 3)) / weights.sum()


def plain_messages(
    edges: Tensor, receivers: Tensor, senders: Tensor, slope: Tensor, second: Tensor, third: Tensor
) -> Tensor:
    """For each node k, the sum over j != k of an MLP whose first layer is receivers_k + senders_j + slope edges_kj.

    `edges` is (C, K, K); `receivers` and `senders` are (C, V, K, 64).
    """
    hidden = (receivers[:, :, :, None] + senders[:, :, None] + edges[:, None, :, :, None] * slope).relu()
    messages = affine(third, affine(second, hidden).relu()).relu()
    return (messages * (1 - torch.eye(edges.shape[1], device=edges.device))[..., None]).sum(3)


class _CompiledMessages(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *inputs: Tensor) -> Tensor:
        ctx.arrays = [tensor.detach().contiguous().numpy() for tensor in inputs]
        return torch.from_numpy(summed_messages(*ctx.arrays))

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        return None, *map(torch.from_numpy, message_gradients(upstream.contiguous().numpy(), *ctx.arrays))


class GraphNetwork(nn.Module):
    """A node's messages are summed and divided by `messages`, or with none averaged."""

    def __init__(self, classes: int, messages: int | None = None) -> None:
        super().__init__()
        self.messages = messages
        self.embed = nn.Linear(3, NODE)
        self.first = matrices(1, FIRST, 2 * NODE + 2)
        self.second = matrices(1, SECOND, FIRST)
        self.third = matrices(1, THIRD, SECOND)
        self.update = nn.GRUCell(THIRD + 2, STATE)
        self.node = nn.Linear(STATE, NODE)
        self.readout = nn.Sequential(nn.Linear(NODE, 64), nn.Linear(64, 32), nn.Linear(32, classes))

    def forward(
        self, nodes: Tensor, state: Tensor, edges: Tensor, noise: Tensor, belief: Tensor, compiled: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Two rounds of messages. Returns the nodes, the recurrent state and the logits."""
        to_receiver, to_sender, slope, by_noise, bias = self.first[0].split([NODE, NODE, 1, 1, 1], 1)
        messages = _CompiledMessages.apply if compiled else plain_messages
        for _ in range(ROUNDS):
            receivers = nodes @ to_receiver.T + (noise[..., None] * by_noise.T + bias.T)
            total = messages(edges, receivers, nodes @ to_sender.T, slope[:, 0], self.second[0], self.third[0])
            inputs = torch.cat([total / (self.messages or edges.shape[1] - 1), belief], -1)
            state = self.update(inputs.flatten(0, 2), state)
            nodes = self.node(state).unflatten(0, nodes.shape[:3])
        # The readout has no activations, so its three layers fold into one.
        layers: list[Any] = list(self.readout)
        weight = layers[0].weight
        offset = layers[0].bias
        for layer in layers[1:]:
            weight = layer.weight @ weight
            offset = layer(offset)
        return nodes, state, nn.functional.linear(nodes, weight, offset)

"""The ChannelNet network: Algorithm 1 and Appendix C of Ye and Liang (2025)."""

import math
from functools import partial
from itertools import accumulate

import torch
from torch import Tensor, nn

from mimobench.detectors.learned.channelnet_program import Layer, Program
from mimobench.detectors.learned.compiled_loss import compiled_loss
from mimobench.detectors.learned.layers import affine, matrices
from mimobench.kernels.products import LINEAR, RELU, SQUASH
from mimobench.weights.trainable import Batch

HEAD_WIDTH = 5


class Processors(nn.Module):
    """`count` antenna processors of one shape: two convolutions of `taps` taps, if any, and then an MLP."""

    def __init__(self, count: int, inputs: int, features: int, widths: list[int], taps: int, relu: bool) -> None:
        super().__init__()
        self.count = count
        self.convolutions = 2 * bool(taps)
        self.width = taps
        self.relu = relu
        sizes = [inputs, *[features] * self.convolutions, *widths]
        self.layers = nn.ParameterList(
            matrices(count, outputs, self.taps(index) * sizes[index]) for index, outputs in enumerate(sizes[1:])
        )

    def taps(self, layer: int) -> int:
        return self.width if layer < self.convolutions else 1

    def activated(self, layer: int) -> bool:
        """The last convolution and the last MLP layer are linear; the others end in x / sqrt(1 + x^2), or ReLU."""
        return layer not in (self.convolutions - 1, len(self.layers) - 1)

    def forward(self, features: Tensor, index: int) -> Tensor:
        """`features` is (C, antennas, V, d)."""
        for number, layer in enumerate(self.layers):
            features = affine(
                layer[index], _with_neighbours(features, self.width) if self.taps(number) > 1 else features
            )
            if self.activated(number):
                features = features.relu() if self.relu else features * (1 + features * features).rsqrt()
        return features


def _with_neighbours(features: Tensor, taps: int) -> Tensor:
    """The real and the imaginary half are padded apart: the seam between them is no pair of neighbours."""
    halves = nn.functional.pad(features.unflatten(1, (2, -1)), (0, 0, 0, 0, taps // 2, taps // 2))
    return torch.cat([halves.narrow(2, tap, features.shape[1] // 2) for tap in range(taps)], -1).flatten(1, 2)


def _channel_layer(matrix: Tensor, features: Tensor) -> Tensor:
    return (matrix @ features.flatten(2)).unflatten(2, features.shape[2:])


class ChannelNet(nn.Module):
    def __init__(self, levels: Tensor, features: int, iterations: int, taps: int, relu: bool) -> None:
        super().__init__()
        self.levels: Tensor
        self.register_buffer("levels", levels, persistent=False)
        wide = HEAD_WIDTH * features
        self.first = Processors(1, 1, features, [features, features], taps, relu)
        self.transmit = Processors(iterations - 1, features, features, [features, features], taps, relu)
        self.receive = Processors(iterations - 1, features, features, [features, features], taps, relu)
        self.head = Processors(1, features, features, [wide, wide, len(levels)], taps, relu)
        self._programs: dict[tuple[int, int, bool], Program] = {}

    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor | None = None) -> Tensor:
        """Logits (C, V, levels, K). The noise variance is not used."""
        received = y.mT[..., None]
        transmit = _channel_layer(H.mT, self.first(received, 0))
        for index in range(self.transmit.count):
            receive = _channel_layer(H, self.transmit(transmit, index)) - received
            transmit = transmit + _channel_layer(H.mT, self.receive(receive, index))
        return self.head(transmit, 0).permute(0, 2, 3, 1)

    def compiled_logits(self, H: Tensor, y: Tensor) -> Tensor:
        program = self._program(H, history=False)
        weights = self._flat().detach().numpy()
        return torch.from_numpy(program.logits(weights, H.contiguous().numpy(), y.contiguous().numpy()))

    def compiled_loss(self, batch: Batch, limit: float = math.inf) -> Tensor:
        """The cross-entropy. Its gradient is the mean of the vectors' own, each cut to the norm `limit`."""
        program = self._program(batch.H, history=True)
        return compiled_loss(self._flat(), batch, partial(program.differentiate, limit=limit))

    def _groups(self) -> list[Processors]:
        return [self.first, self.transmit, self.receive, self.head]

    def _flat(self) -> Tensor:
        return torch.cat([layer.flatten() for group in self._groups() for layer in group.layers])

    def _program(self, H: Tensor, history: bool) -> Program:
        key = (H.shape[1], H.shape[2], history)
        if key not in self._programs:
            starts = accumulate((layer.numel() for group in self._groups() for layer in group.layers), initial=0)
            first, transmits, receives, head = (
                _describe(group, [next(starts) for _ in group.layers]) for group in self._groups()
            )
            middle = [processor for pair in zip(transmits, receives, strict=True) for processor in pair]
            self._programs[key] = Program(first + middle + head, *key)
        return self._programs[key]


def _describe(group: Processors, starts: list[int]) -> list[list[Layer]]:
    def describe(index: int, number: int) -> Layer:
        _, outputs, columns = group.layers[number].shape
        taps = group.taps(number)
        offset = starts[number] + index * outputs * columns
        activation = LINEAR if not group.activated(number) else RELU if group.relu else SQUASH
        return Layer(offset, outputs, (columns - 1) // taps, taps, activation)

    return [[describe(index, number) for number in range(len(starts))] for index in range(group.count)]

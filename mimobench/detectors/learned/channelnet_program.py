"""Lay a ChannelNet out as the table of steps that its kernel runs."""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.learned import channelnet_kernel as kernel
from mimobench.kernels.simd import LANES, aligned_zeros, padded
from mimobench.weights.trainable import Batch


class Layer(NamedTuple):
    """A matrix of `outputs` rows and `taps * inputs + 1` columns, at `offset` among the flat weights."""

    offset: int
    outputs: int
    inputs: int
    taps: int
    activation: int


class Program:
    """`processors` alternate between receive and transmit. Only a program with `history` can differentiate."""

    def __init__(self, processors: list[list[Layer]], receive: int, transmit: int, history: bool) -> None:
        self._sides = (receive, transmit)
        self._history = history
        self._size = LANES
        layers = [layer for processor in processors for layer in processor]
        self._levels = layers[-1].outputs
        features = layers[0].outputs
        widths = (padded(receive), padded(transmit))
        largest = max(max(layer.outputs, layer.inputs * layer.taps) for layer in layers) * max(widths)
        self._places = kernel.Places(
            received=self._reserve(widths[0]),
            negated=self._reserve(features * widths[0]),
            features=features,
            ones=self._reserve(max(widths)),
            skip=self._reserve(features * widths[1]),
            slope=self._reserve(largest),
            spare=self._reserve(largest),
        )
        self._taps = max(layer.taps for layer in layers)
        self._edges = [self._reserve(self._taps * width) for width in widths]
        self._steps = self._lay_out(processors)
        self._buffers: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def _reserve(self, size: int) -> int:
        self._size += size
        return self._size - size

    def _lay_out(self, processors: list[list[Layer]]) -> np.ndarray:
        places = self._places
        steps = []
        source = places.received
        skipped = 0

        def add(kind: int, rows: int, depth: int, side: int, extra: int) -> None:
            nonlocal source
            width = padded(self._sides[side])
            if self._history:
                out = self._reserve(rows * width)
            elif kind == kernel.TO_TRANSMIT:
                out = places.skip
            else:
                out = places.spare if source == places.slope else places.slope
            steps.append(
                (kind, rows, depth, width, source, out, extra, padded(self._sides[1 - side]), self._sides[side])
            )
            source = out

        for index, processor in enumerate(processors):
            side = index % 2
            if side:
                add(kernel.TO_TRANSMIT, places.features, self._sides[0], side, skipped)
                skipped = source
            elif index:
                add(kernel.TO_RECEIVE, places.features, self._sides[1], side, places.negated)
            for layer in processor:
                if layer.taps > 1:
                    add(kernel.SPREAD, layer.taps * layer.inputs, layer.inputs, side, self._edges[side])
                add(layer.activation, layer.outputs, layer.taps * layer.inputs, side, layer.offset)
        return np.array(steps, kernel.STEP)

    def _workspace(self, thread: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        receive, transmit = self._sides
        if thread not in self._buffers:
            tape = aligned_zeros(self._size + LANES)
            tape[self._places.ones : self._places.skip] = 1
            for start, antennas in zip(self._edges, self._sides, strict=True):
                position = np.arange(antennas) % (antennas // 2)
                width = padded(antennas)
                for tap in range(self._taps):
                    source = position + tap - self._taps // 2
                    tape[start + tap * width :][:antennas] = (source >= 0) & (source < antennas // 2)
            matrices = aligned_zeros(receive, padded(transmit)), aligned_zeros(transmit, padded(receive))
            self._buffers[thread] = (tape, *matrices)
        return self._buffers[thread]

    def logits(self, weights: np.ndarray, H: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(C, V, levels, K)"""
        logits = np.empty((*y.shape[:2], self._levels, self._sides[1]), np.float32)
        kernel.infer(self._steps, self._places, weights, *self._workspace(0), H, y, logits)
        return logits

    def differentiate(
        self, thread: int, weights: np.ndarray, share: Batch, gradients: np.ndarray, limit: float
    ) -> float:
        """Return the summed cross-entropy, and add the vectors' gradients, each cut to `limit`, to `gradients[0]`."""
        problem = (part.contiguous().numpy() for part in (share.H, share.y, share.labels))
        workspace = self._workspace(thread)
        return kernel.differentiate(
            self._steps, self._places, weights, *workspace, *problem, gradients, limit * self._sides[1]
        )

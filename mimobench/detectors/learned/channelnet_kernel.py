"""ChannelNet's forward and backward passes, one vector at a time so that its features stay in cache.

Features are rows and antennas run along the lanes. The network is a table of steps that read and write
places on a tape; `channelnet_program` writes that table.
"""

import math
from typing import NamedTuple

import numpy as np

from mimobench.kernels.cache import kernel
from mimobench.kernels.products import RELU, SQUASH, apply_layer, mix_rows, reverse_layer
from mimobench.kernels.simd import (
    LANES,
    Pointer,
    absolute,
    add_product,
    address,
    helper,
    lane_sum,
    load,
    splat,
    sqrt,
    store,
    where_positive,
)

# The kind of a dense layer is its activation, one of the three numbers before these.
SPREAD, TO_TRANSMIT, TO_RECEIVE = range(3, 6)
# `extra` is the offset of a layer's weights, or the place of a spread's edges or of a channel layer's addend.
STEP = np.dtype(
    [
        (name, np.int64)
        for name in ("kind", "rows", "depth", "width", "source", "out", "extra", "source_width", "antennas")
    ]
)


class Places(NamedTuple):
    """Offsets on the tape, which starts with zeros."""

    received: int
    negated: int  # -y, once for each of `features` rows
    features: int
    ones: int
    skip: int
    slope: int
    spare: int


@helper
def _load_channel(H: np.ndarray, straight: np.ndarray, transposed: np.ndarray) -> None:
    rows, columns = H.shape
    for row in range(rows):
        for column in range(columns):
            straight[row, column] = H[row, column]
    for column in range(columns):
        for row in range(rows):
            transposed[column, row] = straight[row, column]


@helper
def _spread(out: Pointer, features: Pointer, rows: int, taps: int, width: int, edges: Pointer) -> None:
    """Stack the rows as each tap of a convolution sees them. `edges` says, for each tap, where it has a neighbour."""
    for tap in range(taps):
        target, source = out + tap * rows * width, features + (tap - taps // 2)
        for at in range(0, width, LANES):
            inside = load(edges, tap * width + at)
            for place in range(at, rows * width, width):
                store(target, place, where_positive(inside, load(source, place), 0.0))


@helper
def _gather(out: Pointer, spread: Pointer, rows: int, taps: int, width: int, edges: Pointer) -> None:
    """The transpose of `_spread`."""
    for tap in range(taps):
        source = spread + (tap * rows * width + taps // 2 - tap)
        for at in range(0, width, LANES):
            inside = load(edges, (taps - 1 - tap) * width + at)
            for place in range(at, rows * width, width):
                part = where_positive(inside, load(source, place), 0.0)
                store(out, place, part + load(out, place) if tap else part)


@helper
def _forward(steps: np.ndarray, weights: Pointer, tape: Pointer, straight: Pointer, transposed: Pointer) -> None:
    zero = tape
    for index in range(len(steps)):
        step = steps[index]
        kind, rows, depth, width = step.kind, step.rows, step.depth, step.width
        source, out, extra = tape + step.source, tape + step.out, step.extra
        if kind == SPREAD:
            _spread(out, source, depth, rows // depth, width, tape + extra)
        elif kind in (TO_TRANSMIT, TO_RECEIVE):
            matrix = straight if kind == TO_TRANSMIT else transposed
            mix_rows(out, source, step.source_width, matrix, (rows, depth, width), zero, tape + extra, extra > 0)
        else:
            apply_layer(out, weights + extra, source, rows, depth, width, kind)


@helper
def _load_received(y: np.ndarray, tape: Pointer, places: Places, width: int) -> None:
    for antenna in range(len(y)):
        tape[places.received + antenna] = y[antenna]
    for row in range(places.features):
        for at in range(0, width, LANES):
            store(tape, places.negated + row * width + at, 0.0 - load(tape, places.received + at))


@kernel
def infer(
    steps: np.ndarray,
    places: Places,
    weights: np.ndarray,
    tape: np.ndarray,
    straight: np.ndarray,
    transposed: np.ndarray,
    H: np.ndarray,
    y: np.ndarray,
    logits: np.ndarray,
) -> None:
    """Fill `logits` (C, V, levels, K)."""
    base, width, last = address(tape), straight.shape[1], steps[-1].out
    for channel in range(len(y)):
        _load_channel(H[channel], straight, transposed)
        for vector in range(y.shape[1]):
            _load_received(y[channel, vector], base, places, transposed.shape[1])
            _forward(steps, address(weights), base, address(straight), address(transposed))
            for level in range(logits.shape[2]):
                for user in range(logits.shape[3]):
                    logits[channel, vector, level, user] = base[last + level * width + user]


@helper
def _cross_entropy(logits: Pointer, labels: np.ndarray, levels: int, width: int, slope: Pointer) -> float:
    total = 0.0
    for at in range(levels * width):
        slope[at] = 0
    for user in range(len(labels)):
        largest, mass = logits[user], np.float32(0)
        for level in range(levels):
            largest = max(largest, logits[level * width + user])
        for level in range(levels):
            # The cut keeps subnormal numbers, which are slow, out of the backward pass.
            slope[level * width + user] = math.exp(max(logits[level * width + user] - largest, np.float32(-30)))
            mass += slope[level * width + user]
        for level in range(levels):
            slope[level * width + user] /= mass
        slope[labels[user] * width + user] -= 1
        total += math.log(mass) + largest - logits[labels[user] * width + user]
    return total


@helper
def _backward(
    steps: np.ndarray,
    places: Places,
    weights: Pointer,
    gradient: Pointer,
    tape: Pointer,
    straight: Pointer,
    transposed: Pointer,
) -> None:
    zero, ones, skip, slope, spare = (
        tape,
        tape + places.ones,
        tape + places.skip,
        tape + places.slope,
        tape + places.spare,
    )
    carried = False
    for index in range(len(steps) - 1, -1, -1):
        step = steps[index]
        kind, rows, depth, width = step.kind, step.rows, step.depth, step.width
        source, out, extra = tape + step.source, tape + step.out, step.extra
        if kind == SPREAD:
            _gather(spare, slope, depth, rows // depth, width, tape + extra)
        elif kind == TO_TRANSMIT:
            for at in range(0, rows * width, LANES):
                store(skip, at, load(slope, at) + load(skip, at) if carried else load(slope, at))
            carried = True
            mix_rows(spare, skip, width, transposed, (rows, step.antennas, step.source_width), zero, zero, False)
        elif kind == TO_RECEIVE:
            mix_rows(spare, slope, width, straight, (rows, step.antennas, step.source_width), zero, zero, False)
        else:
            if kind == RELU:
                for at in range(0, rows * width, LANES):
                    store(slope, at, where_positive(load(out, at), load(slope, at), 0.0))
            elif kind == SQUASH:
                for at in range(0, rows * width, LANES):
                    # The activation's slope is (1 - output^2)^1.5.
                    room = absolute(1.0 - load(out, at) * load(out, at))
                    store(slope, at, load(slope, at) * room * sqrt(room))
            reverse_layer(spare, gradient + extra, weights + extra, slope, source, (rows, depth, width), zero, ones)
        slope, spare = spare, slope


@helper
def move_clipped(total: Pointer, single: Pointer, size: int, limit: float) -> None:
    """Add `single`, cut to the norm `limit`, to `total`, and clear it."""
    squares = splat(0.0)
    for at in range(0, size, LANES):
        squares = add_product(squares, load(single, at), load(single, at))
    scale = splat(min(1.0, limit / math.sqrt(lane_sum(squares))))
    for at in range(0, size, LANES):
        store(total, at, add_product(load(total, at), scale, load(single, at)))
        store(single, at, splat(0.0))


@kernel
def differentiate(
    steps: np.ndarray,
    places: Places,
    weights: np.ndarray,
    tape: np.ndarray,
    straight: np.ndarray,
    transposed: np.ndarray,
    H: np.ndarray,
    y: np.ndarray,
    labels: np.ndarray,
    gradients: np.ndarray,
    limit: float,
) -> float:
    """Return the summed cross-entropy, and add each vector's gradient, cut to the norm `limit`, to `gradients[0]`."""
    base, total = address(tape), 0.0
    gradient = gradients[1 if limit < math.inf else 0]
    matrices = (address(straight), address(transposed))
    for channel in range(len(y)):
        _load_channel(H[channel], straight, transposed)
        for vector in range(y.shape[1]):
            _load_received(y[channel, vector], base, places, transposed.shape[1])
            _forward(steps, address(weights), base, *matrices)
            logits, slope = base + steps[-1].out, base + places.slope
            total += _cross_entropy(logits, labels[channel, vector], steps[-1].rows, straight.shape[1], slope)
            _backward(steps, places, address(weights), address(gradient), base, *matrices)
            if limit < math.inf:
                move_clipped(address(gradients[0]), address(gradient), len(gradient), limit)
    return total

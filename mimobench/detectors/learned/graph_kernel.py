"""AMP-GNN's messages along all K^2 edges, forward and backward, without ever storing them.

The receiving nodes run along the lanes, and a few senders stand side by side to fill the tiles.
"""

from typing import NamedTuple

import numpy as np

from mimobench.kernels.cache import kernel
from mimobench.kernels.products import RELU, apply_layer, reverse_layer
from mimobench.kernels.simd import (
    LANES,
    Pointer,
    add_product,
    address,
    aligned_zeros,
    clear,
    helper,
    lane_sum,
    load,
    maximum,
    padded,
    splat,
    store,
    where_positive,
)

FIRST, SECOND, THIRD = 64, 32, 8
_WIDTH = 64


class Workspace(NamedTuple):
    edges: np.ndarray  # (K, lanes)
    receivers: np.ndarray  # (2, FIRST, lanes): the term and its gradient
    totals: np.ndarray  # (THIRD, lanes)
    hidden: np.ndarray  # (2, FIRST + SECOND + THIRD, senders * lanes): activations and their gradients
    constants: np.ndarray  # zeros, then ones


def _workspace(nodes: int) -> Workspace:
    lanes = padded(nodes)
    width = max(1, _WIDTH // lanes) * lanes
    constants = aligned_zeros(2, width)
    constants[1] = 1
    shapes = [(nodes, lanes), (2, FIRST, lanes), (THIRD, lanes), (2, FIRST + SECOND + THIRD, width)]
    return Workspace(*(aligned_zeros(*shape) for shape in shapes), constants)  # type: ignore[call-arg]


@helper
def _transpose_into(out: np.ndarray, values: np.ndarray) -> None:
    for row in range(values.shape[1]):
        for column in range(values.shape[0]):
            out[row, column] = values[column, row]


@helper
def _activations(
    space: Workspace, senders: np.ndarray, slope: np.ndarray, second: Pointer, third: Pointer, start: int, count: int
) -> None:
    lanes = space.edges.shape[1]
    width, hidden, receivers = count * lanes, address(space.hidden), address(space.receivers)
    for slot in range(count):
        edges = address(space.edges) + (start + slot) * lanes
        for row in range(FIRST):
            sent, weight = splat(senders[start + slot, row]), splat(slope[row])
            for at in range(0, lanes, LANES):
                value = add_product(load(receivers, row * lanes + at) + sent, weight, load(edges, at))
                store(hidden, row * width + slot * lanes + at, maximum(0.0, value))
    middle, last = hidden + FIRST * width, hidden + (FIRST + SECOND) * width
    apply_layer(middle, second, hidden, SECOND, FIRST, width, RELU)
    apply_layer(last, third, middle, THIRD, SECOND, width, RELU)
    for slot in range(count):
        for row in range(THIRD):
            last[row * width + slot * lanes + start + slot] = 0  # no node writes to itself


@kernel
def _forward(
    space: Workspace,
    edges: np.ndarray,
    receivers: np.ndarray,
    senders: np.ndarray,
    slope: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    out: np.ndarray,
) -> None:
    nodes, lanes = space.edges.shape
    together, totals = space.hidden.shape[2] // lanes, address(space.totals)
    for channel, vector in np.ndindex(out.shape[:2]):
        if vector == 0:
            _transpose_into(space.edges, edges[channel])
        _transpose_into(space.receivers[0], receivers[channel, vector])
        clear(space.totals)
        for start in range(0, nodes, together):
            count = min(together, nodes - start)
            _activations(space, senders[channel, vector], slope, address(second), address(third), start, count)
            last = address(space.hidden) + (FIRST + SECOND) * count * lanes
            for row, slot in np.ndindex(THIRD, count):
                for at in range(0, lanes, LANES):
                    place = row * lanes + at
                    store(totals, place, load(totals, place) + load(last, (row * count + slot) * lanes + at))
        _transpose_into(out[channel, vector], space.totals[:, :nodes])


@helper
def _back_through(
    layer: Pointer,
    gradient: Pointer,
    source: Pointer,
    slopes: Pointer,
    rows: int,
    depth: int,
    width: int,
    space: Workspace,
) -> None:
    """`source` and `slopes` point at a layer's input rows; its output rows follow them."""
    zeros, above = address(space.constants), slopes + depth * width
    for at in range(0, rows * width, LANES):
        store(above, at, where_positive(load(source, depth * width + at), load(above, at), 0.0))
    reverse_layer(slopes, gradient, layer, above, source, (rows, depth, width), zeros, zeros + space.constants.shape[1])


@kernel
def _backward(
    space: Workspace,
    edges: np.ndarray,
    receivers: np.ndarray,
    senders: np.ndarray,
    slope: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    upstream: np.ndarray,
    gradients: tuple[np.ndarray, ...],
) -> None:
    to_receivers, to_senders, to_slope, to_second, to_third = gradients
    nodes, lanes = space.edges.shape
    together, totals = space.hidden.shape[2] // lanes, address(space.totals)
    hidden, slopes, summed = address(space.hidden[0]), address(space.hidden[1]), address(space.receivers[1])
    for channel, vector in np.ndindex(upstream.shape[:2]):
        if vector == 0:
            _transpose_into(space.edges, edges[channel])
        _transpose_into(space.receivers[0], receivers[channel, vector])
        _transpose_into(space.totals, upstream[channel, vector])
        clear(space.receivers[1])
        for start in range(0, nodes, together):
            count = min(together, nodes - start)
            width = count * lanes
            _activations(space, senders[channel, vector], slope, address(second), address(third), start, count)
            for row, slot in np.ndindex(THIRD, count):
                for at in range(0, lanes, LANES):
                    store(slopes, (FIRST + SECOND + row) * width + slot * lanes + at, load(totals, row * lanes + at))
            middle = FIRST * width
            _back_through(
                address(third), address(to_third), hidden + middle, slopes + middle, THIRD, SECOND, width, space
            )
            _back_through(address(second), address(to_second), hidden, slopes, SECOND, FIRST, width, space)
            for slot, row in np.ndindex(count, FIRST):
                plain = weighted = splat(0.0)
                for at in range(0, lanes, LANES):
                    place = row * width + slot * lanes + at
                    value = where_positive(load(hidden, place), load(slopes, place), 0.0)
                    store(summed, row * lanes + at, load(summed, row * lanes + at) + value)
                    plain = plain + value
                    weighted = add_product(weighted, value, load(address(space.edges), (start + slot) * lanes + at))
                to_senders[channel, vector, start + slot, row] = lane_sum(plain)
                to_slope[row] += lane_sum(weighted)
        _transpose_into(to_receivers[channel, vector], space.receivers[1, :, :nodes])


def summed_messages(edges: np.ndarray, receivers: np.ndarray, *rest: np.ndarray) -> np.ndarray:
    """Arguments as for `learned.graph_network.plain_messages`."""
    out = np.empty((*receivers.shape[:3], THIRD), np.float32)
    _forward(_workspace(edges.shape[1]), edges, receivers, *rest, out)
    return out


def message_gradients(upstream: np.ndarray, edges: np.ndarray, *inputs: np.ndarray) -> tuple[np.ndarray, ...]:
    gradients = tuple(np.zeros_like(array) for array in inputs)
    _backward(_workspace(edges.shape[1]), edges, *inputs, upstream, gradients)
    return gradients

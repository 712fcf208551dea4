"""ChannelNet's loss and gradient on an NVIDIA GPU, in Triton. Each of the GPU's blocks takes one vector.

The plain form is thousands of small operations, and the GPU mostly waits for them to be launched. Here a vector's
features, (antennas, d) padded with zeros, stay in registers from layer to layer. Each layer leaves its input on the
vector's tape, and the backward pass takes them off again.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from mimobench.detectors.learned.channelnet_program import Layer
from mimobench.kernels import products
from mimobench.weights.trainable import Batch

# Triton reads no global that is not marked as constant.
RELU = tl.constexpr(products.RELU)
SQUASH = tl.constexpr(products.SQUASH)
_WARPS = 8


@triton.constexpr_function
def _padded(size: int) -> int:
    """Triton's matrices have sides that are powers of two, from 16."""
    return max(16, 1 << (size - 1).bit_length())


@triton.jit
def _product(left: tl.tensor, right: tl.tensor) -> tl.tensor:
    # Three passes through the tensor cores give single precision. One would give ten bits.
    return tl.dot(left, right, input_precision="tf32x3")


@triton.jit
def _places(rows: tl.constexpr, columns: tl.constexpr, stride: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """The offsets of a padded matrix's entries, and which of them exist."""
    row = tl.arange(0, _padded(rows))[:, None]
    column = tl.arange(0, _padded(columns))[None, :]
    return row * stride + column, (row < rows) & (column < columns)


@triton.jit
def _load(start: tl.tensor, rows: tl.constexpr, columns: tl.constexpr, stride: tl.constexpr) -> tl.tensor:
    places, exist = _places(rows, columns, stride)
    return tl.load(start + places, exist, 0.0)


@triton.jit
def _store(
    start: tl.tensor, rows: tl.constexpr, columns: tl.constexpr, stride: tl.constexpr, matrix: tl.tensor
) -> None:
    places, exist = _places(rows, columns, stride)
    tl.store(start + places, matrix, exist)


@triton.jit
def _neighbours(features: tl.tensor, antennas: tl.constexpr, shift: tl.constexpr) -> tl.tensor:
    """Each antenna gets the features of the one `shift` further on, within its real or imaginary half."""
    if shift != 0:
        row = tl.arange(0, features.shape[0])[:, None].broadcast_to(features.shape)
        within_half = row % (antennas // 2) + shift
        inside = (row < antennas) & (within_half >= 0) & (within_half < antennas // 2)
        features = tl.where(inside, tl.gather(features, tl.where(inside, row + shift, 0), 0), 0.0)
    return features


@triton.jit
def _apply_layer(
    features: tl.tensor, layer: Layer, index: int, antennas: tl.constexpr, weights: tl.tensor
) -> tl.tensor:
    columns: tl.constexpr = layer.taps * layer.inputs + 1
    matrix = weights + layer.offset + index * layer.outputs * columns
    output = tl.arange(0, _padded(layer.outputs))
    result = tl.load(matrix + output * columns + columns - 1, output < layer.outputs, 0.0)[None, :]
    for tap in tl.static_range(layer.taps):
        part = _load(matrix + tap * layer.inputs, layer.outputs, layer.inputs, columns)
        result = result + _product(_neighbours(features, antennas, tap - layer.taps // 2), part.T)
    if layer.activation == RELU:
        result = tl.maximum(result, 0.0, tl.PropagateNan.ALL)
    elif layer.activation == SQUASH:
        result *= tl.rsqrt(1 + result * result)
    return result


@triton.jit
def _reverse_layer(
    slope: tl.tensor,
    features: tl.tensor,
    layer: Layer,
    index: int,
    antennas: tl.constexpr,
    weights: tl.tensor,
    gradient: tl.tensor,
) -> tl.tensor:
    """From the slope before the activation, write the layer's gradient, and return the slope at its `features`."""
    columns: tl.constexpr = layer.taps * layer.inputs + 1
    matrix = layer.offset + index * layer.outputs * columns
    output = tl.arange(0, _padded(layer.outputs))
    tl.store(gradient + matrix + output * columns + columns - 1, tl.sum(slope, 0), output < layer.outputs)
    result = tl.zeros_like(features)
    for tap in tl.static_range(layer.taps):
        part = matrix + tap * layer.inputs
        shifted = _neighbours(slope, antennas, layer.taps // 2 - tap)
        _store(gradient + part, layer.outputs, layer.inputs, columns, _product(shifted.T, features))
        result += _product(shifted, _load(weights + part, layer.outputs, layer.inputs, columns))
    return result


@triton.jit
def _apply_processor(
    features: tl.tensor, layers: tl.tuple, index: int, antennas: tl.constexpr, weights: tl.tensor, tape: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Its output, and the tape's new end."""
    for number in tl.static_range(len(layers)):
        _store(tape, antennas, features.shape[1], features.shape[1], features)
        tape += antennas * features.shape[1]
        features = _apply_layer(features, layers[number], index, antennas, weights)
    return features, tape


@triton.jit
def _reverse_processor(
    slope: tl.tensor,
    layers: tl.tuple,
    index: int,
    antennas: tl.constexpr,
    weights: tl.tensor,
    gradient: tl.tensor,
    tape: tl.tensor,
) -> tuple[tl.tensor, tl.tensor]:
    """The slope at its input, and the tape's new end. Its last layer has no activation."""
    for number in tl.static_range(len(layers) - 1, -1, -1):
        tape -= antennas * _padded(layers[number].inputs)
        features = _load(tape, antennas, _padded(layers[number].inputs), _padded(layers[number].inputs))
        slope = _reverse_layer(slope, features, layers[number], index, antennas, weights, gradient)
        if number > 0:
            slope = _before_activation(slope, features, layers[number - 1].activation)
    return slope, tape


@triton.jit
def _before_activation(slope: tl.tensor, output: tl.tensor, activation: tl.constexpr) -> tl.tensor:
    if activation == RELU:
        slope = tl.where(output > 0, slope, 0.0)
    elif activation == SQUASH:
        # The activation's slope is (1 - output^2)^1.5.
        room = tl.abs(1 - output * output)
        slope *= room * tl.sqrt(room)
    return slope


@triton.jit
def _cross_entropy(
    logits: tl.tensor, labels: tl.tensor, users: tl.constexpr, levels: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """Its mean over the users, and its slope at the logits."""
    user = tl.arange(0, logits.shape[0])[:, None]
    level = tl.arange(0, logits.shape[1])[None, :]
    is_sent = level == tl.load(labels + user, user < users, -1)
    logits = tl.where(level < levels, logits, -float("inf"))
    logits -= tl.max(logits, 1, keep_dims=True)
    logits -= tl.log(tl.sum(tl.exp(logits), 1, keep_dims=True))
    slope = tl.where(user < users, tl.exp(logits) - is_sent.to(tl.float32), 0.0)
    return -tl.sum(tl.where(is_sent, logits, 0.0)) / users, slope / users


@triton.jit
def _differentiate(
    weights: tl.tensor,
    channels: tl.tensor,
    received: tl.tensor,
    labels: tl.tensor,
    tapes: tl.tensor,
    losses: tl.tensor,
    gradients: tl.tensor,
    vectors: tl.constexpr,
    rows: tl.constexpr,
    users: tl.constexpr,
    rounds: tl.constexpr,
    tape_size: tl.constexpr,
    weight_count: tl.constexpr,
    first: tl.tuple,
    transmit: tl.tuple,
    receive: tl.tuple,
    head: tl.tuple,
) -> None:
    vector = tl.program_id(0).to(tl.int64)
    tape = tapes + vector * tape_size
    gradient = gradients + vector * weight_count
    H = _load(channels + vector // vectors * rows * users, rows, users, users)
    y = _load(received + vector * rows, rows, 1, 1)
    y_column = tl.sum(y, 1, keep_dims=True)

    at_antennas, tape = _apply_processor(y, first, 0, rows, weights, tape)
    at_users = _product(H.T, at_antennas)
    for index in range(rounds):
        estimate, tape = _apply_processor(at_users, transmit, index, users, weights, tape)
        at_antennas, tape = _apply_processor(_product(H, estimate) - y_column, receive, index, rows, weights, tape)
        at_users += _product(H.T, at_antennas)
    logits, tape = _apply_processor(at_users, head, 0, users, weights, tape)
    loss, at_logits = _cross_entropy(logits, labels + vector * users, users, head[len(head) - 1].outputs)
    tl.store(losses + vector, loss)

    # A thread reads parts of the tape that others wrote.
    tl.debug_barrier()
    slope, tape = _reverse_processor(at_logits, head, 0, users, weights, gradient, tape)
    for done in range(rounds):
        index = rounds - 1 - done
        residual, tape = _reverse_processor(_product(H, slope), receive, index, rows, weights, gradient, tape)
        more, tape = _reverse_processor(_product(H.T, residual), transmit, index, users, weights, gradient, tape)
        slope += more
    _reverse_processor(_product(H, slope), first, 0, rows, weights, gradient, tape)


def losses_and_gradients(groups: list[list[list[Layer]]], weights: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
    """Of each vector. `groups` has the processors: the first, the transmit and the receive ones, and the head."""
    channels, vectors, rows = batch.y.shape
    users = batch.H.shape[2]
    tape_size = sum(
        antennas * _padded(layer.inputs)
        for group, antennas in zip(groups, (rows, users, rows, users), strict=True)
        for processor in group
        for layer in processor
    )
    count = channels * vectors
    losses = weights.new_empty(count)
    gradients = weights.new_empty(count, len(weights))
    problem = (part.contiguous() for part in (batch.H, batch.y, batch.labels))
    sizes = (vectors, rows, users, len(groups[1]), tape_size, len(weights))
    # A group's processors differ only in their offsets, so the kernel is compiled for the first of each.
    processors = (tuple(Layer(*map(tl.constexpr, layer)) for layer in group[0]) for group in groups)
    # Triton launches on the current GPU, wherever the tensors are.
    with torch.cuda.device_of(weights):
        _differentiate[(count,)](
            weights, *problem, weights.new_empty(count, tape_size), losses, gradients, *sizes, *processors,
            num_warps=_WARPS, num_stages=1, enable_fp_fusion=True,
        )  # fmt: skip
    return losses, gradients

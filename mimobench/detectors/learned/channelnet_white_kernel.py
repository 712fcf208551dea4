"""The forward and backward passes of `channelnet-white`, one vector at a time.

Features are rows, and the K components of x run along the lanes. `channelnet_white` has the equations.
"""

import math

import numpy as np

from mimobench.detectors.learned.channelnet_kernel import move_clipped
from mimobench.detectors.learned.channelnet_white_plan import HEAD_WIDTH, HINTS, Plan
from mimobench.detectors.learned.whitening_kernel import (
    clear,
    copy,
    least_noise,
    square_matrix,
    square_vector,
    transpose_link,
    whiten,
)
from mimobench.kernels.cache import kernel
from mimobench.kernels.products import LINEAR, SQUASH, apply_layer, mix_rows, reverse_layer
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    absolute,
    add_product,
    address,
    exp,
    helper,
    lane_sum,
    load,
    maximum,
    splat,
    sqrt,
    store,
    where_positive,
)

FIRST_VARIANCE = 0.1
LEAST_VARIANCE = 0.02  # over the square of half the levels' spacing
LEAST_INTERFERENCE = 1e-3  # over the variance; below it, single precision has lost the difference
EARLY_LOSS = 0.1  # the weight of each head's loss but the last's
_LEAST_SLOPE = 1e-9  # keeps subnormal numbers, which are slow, out of the backward pass


@helper
def _iteration_layers(plan: Plan, weights: Pointer, index: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    """The two layers of the transmit processor, then the two of the receive processor."""
    square = plan.features * (plan.features + 1)
    first = plan.features * HINTS + square
    start = weights + index * (first + 4 * square)
    return start, start + first, start + (first + 2 * square), start + (first + 3 * square)


@helper
def _head_layers(plan: Plan, weights: Pointer, index: int) -> tuple[Pointer, Pointer]:
    """The heads' weights follow those of the last iteration."""
    hidden = HEAD_WIDTH * plan.features
    first = hidden * (plan.features + HINTS + 1)
    start = _iteration_layers(plan, weights, plan.iterations)[0] + index * (first + plan.levels * (hidden + 1))
    return start, start + first


@helper
def _hint(variance: Lanes, half_spacing: float) -> Lanes:
    deviation = sqrt(variance)
    return 4.0 * deviation / (deviation + half_spacing / 2) - 2.0


@helper
def _start_round(plan: Plan, tape: Pointer, record: Pointer, noise_var: float, half_spacing: float) -> None:
    """Whiten, scale the columns to a mean power of 1, and write the steps and the first two hints."""
    width = plan.width
    white = record + plan.white
    gains = record + plan.steps
    hints = tape + (plan.state + plan.features * width)
    whiten(white, tape + plan.link, tape + plan.variances, noise_var, tape + plan.factor, plan.users, width)
    total = splat(0.0)
    for at in range(0, width, LANES):
        gain = splat(0.0)
        for place in range(at, plan.users * width, width):
            gain = add_product(gain, load(white, place), load(white, place))
        store(gains, at, gain)
        total = total + gain
    mean_gain = lane_sum(total) / plan.users
    scale = splat(1 / math.sqrt(mean_gain))
    for at in range(0, (2 * width + 1) * width, LANES):
        store(white, at, load(white, at) * scale)
    for at in range(0, width, LANES):
        inverse = where_positive(load(tape, plan.ones + at), 1.0 / load(gains, at), 0.0)
        variance = load(tape, plan.variances + at)
        store(hints, at, _hint(maximum(LEAST_INTERFERENCE * variance, inverse - variance), half_spacing))
        store(hints, width + at, _hint(variance, half_spacing))
        store(gains, at, inverse * mean_gain)


@helper
def _iterate(plan: Plan, weights: Pointer, tape: Pointer, round_record: Pointer, index: int) -> None:
    features = plan.features
    width = plan.width
    record = tape + index * plan.iteration_step
    state = tape + plan.state
    outputs = tape + plan.outputs
    spare = tape + plan.spare
    zeros = tape + plan.zeros
    residual = record + plan.residual
    white = round_record + plan.white
    shape = (features, plan.users, width)
    layers = _iteration_layers(plan, weights, index)
    copy(record + plan.transmit_input, state, (features + HINTS) * width)
    apply_layer(record + plan.transmit_hidden, layers[0], state, features, features + HINTS, width, SQUASH)
    apply_layer(outputs, layers[1], record + plan.transmit_hidden, 2 * features, features, width, LINEAR)
    mix_rows(residual, outputs, width, white + width * width, shape, zeros, zeros, False)
    for at in range(0, width, LANES):
        received = load(white, 2 * width * width + at)
        for place in range(at, features * width, width):
            store(residual, place, load(residual, place) - received)
    apply_layer(record + plan.receive_hidden, layers[2], residual, features, features, width, SQUASH)
    apply_layer(spare, layers[3], record + plan.receive_hidden, features, features, width, LINEAR)
    # This overwrites the first half of the outputs. The second half goes straight to the features.
    mix_rows(outputs, spare, width, white, shape, zeros, zeros, False)
    for at in range(0, width, LANES):
        step = load(round_record, plan.steps + at)
        for place in range(at, features * width, width):
            direct = load(state, place) + load(outputs, features * width + place)
            store(state, place, add_product(direct, step, load(outputs, place)))


@helper
def _end_round(plan: Plan, weights: Pointer, tape: Pointer, index: int, levels: Pointer) -> None:
    """Run a head, and write the means and variances under its probabilities."""
    width = plan.width
    inputs = plan.features + HINTS
    hidden = HEAD_WIDTH * plan.features
    record = tape + index * plan.round_step
    logits = record + plan.logits
    probabilities = record + plan.probabilities
    layers = _head_layers(plan, weights, index)
    least = LEAST_VARIANCE * ((levels[1] - levels[0]) / 2) ** 2
    copy(record + plan.head_input, tape + plan.state, inputs * width)
    apply_layer(record + plan.head_hidden, layers[0], tape + plan.state, hidden, inputs, width, SQUASH)
    apply_layer(logits, layers[1], record + plan.head_hidden, plan.levels, hidden, width, LINEAR)
    for at in range(0, width, LANES):
        largest = load(logits, at)
        for place in range(at, plan.levels * width, width):
            largest = maximum(largest, load(logits, place))
        mass = mean = square = splat(0.0)
        for place in range(at, plan.levels * width, width):
            store(probabilities, place, exp(load(logits, place) - largest))
            mass = mass + load(probabilities, place)
        for level in range(plan.levels):
            probability = load(probabilities, level * width + at) / mass
            store(probabilities, level * width + at, probability)
            mean = add_product(mean, probability, levels[level])
            square = add_product(square, probability, levels[level] * levels[level])
        store(tape, plan.variances + at, square - mean * mean + least)
        store(tape, plan.state + (inputs - 1) * width + at, mean)


@helper
def _load_channel(plan: Plan, tape: Pointer, H: np.ndarray) -> None:
    width = plan.width
    link = tape + plan.link
    for row in range(len(H)):
        for column in range(plan.users):
            tape[plan.channel + row * width + column] = H[row, column]
    square_matrix(link, tape + plan.gram_factor, tape + plan.channel, len(H), plan.users, width)
    transpose_link(link + width * width, link, plan.users, width)


@helper
def _load_vector(plan: Plan, tape: Pointer, y: np.ndarray) -> Pointer:
    """Returns the square link's vector."""
    width = plan.width
    received = tape + (plan.link + 2 * width * width)
    square_vector(received, tape + plan.spare, tape + plan.gram_factor, tape + plan.channel, y, plan.users, width)
    return received


@helper
def _forward(plan: Plan, weights: Pointer, tape: Pointer, levels: Pointer, noise_var: float) -> None:
    width = plan.width
    clear(tape + plan.state, (plan.features + HINTS) * width)
    for at in range(0, width, LANES):
        store(tape, plan.variances + at, splat(FIRST_VARIANCE))
    each = plan.iterations // plan.whitenings
    for index in range(plan.whitenings):
        record = tape + index * plan.round_step
        _start_round(plan, tape, record, noise_var, (levels[1] - levels[0]) / 2)
        for iteration in range(index * each, (index + 1) * each):
            _iterate(plan, weights, tape, record, iteration)
        _end_round(plan, weights, tape, index, levels)


@kernel
def infer(
    plan: Plan,
    weights: np.ndarray,
    tape: np.ndarray,
    levels: np.ndarray,
    H: np.ndarray,
    y: np.ndarray,
    noise_var: np.ndarray,
    logits: np.ndarray,
) -> None:
    """Fill `logits` (C, V, K, levels) from the last head, with a noise variance of at least `least_noise`."""
    base = address(tape)
    last = base + (plan.logits + (plan.whitenings - 1) * plan.round_step)
    for channel in range(len(y)):
        _load_channel(plan, base, H[channel])
        for vector in range(y.shape[1]):
            received = _load_vector(plan, base, y[channel, vector])
            least = np.float32(least_noise(received, y[channel, vector], plan.users))
            _forward(plan, address(weights), base, address(levels), max(noise_var[channel, vector, 0], least))
            for user in range(plan.users):
                for level in range(plan.levels):
                    logits[channel, vector, user, level] = last[level * plan.width + user]


@helper
def _reverse_mlp(
    plan: Plan, tape: Pointer, layers: tuple, gradients: tuple, source: Pointer, hidden: Pointer, sizes: tuple
) -> None:
    """Take the slope in `outputs` back through an MLP of `sizes` (inputs, hidden, outputs)."""
    width = plan.width
    outputs = tape + plan.outputs
    spare = tape + plan.spare
    zeros = tape + plan.zeros
    ones = tape + plan.ones
    reverse_layer(spare, gradients[1], layers[1], outputs, hidden, (sizes[2], sizes[1], width), zeros, ones)
    for at in range(0, sizes[1] * width, LANES):
        # The activation's slope is (1 - output^2)^1.5.
        room = absolute(1.0 - load(hidden, at) * load(hidden, at))
        store(spare, at, load(spare, at) * room * sqrt(room))
    reverse_layer(outputs, gradients[0], layers[0], spare, source, (sizes[1], sizes[0], width), zeros, ones)


@helper
def _add_to_slope(plan: Plan, tape: Pointer) -> None:
    """The hints' rows are left out: they count as constants."""
    for at in range(0, plan.features * plan.width, LANES):
        store(tape, plan.slope + at, load(tape, plan.slope + at) + load(tape, plan.outputs + at))


@helper
def _reverse_head(
    plan: Plan, weights: Pointer, gradient: Pointer, tape: Pointer, index: int, labels: np.ndarray
) -> float:
    """Returns the head's weighted cross-entropy."""
    width = plan.width
    record = tape + index * plan.round_step
    outputs = tape + plan.outputs
    share = 1.0 if index == plan.whitenings - 1 else EARLY_LOSS
    copy(outputs, record + plan.probabilities, plan.levels * width)
    loss = 0.0
    for user in range(plan.users):
        loss -= math.log(outputs[labels[user] * width + user])
        outputs[labels[user] * width + user] -= 1
    for at in range(0, width, LANES):
        weight = load(tape, plan.ones + at) * share
        for place in range(at, plan.levels * width, width):
            slope = load(outputs, place)
            store(outputs, place, where_positive(absolute(slope) - _LEAST_SLOPE, slope * weight, 0.0))
    sizes = (plan.features + HINTS, HEAD_WIDTH * plan.features, plan.levels)
    layers = _head_layers(plan, weights, index)
    gradients = _head_layers(plan, gradient, index)
    _reverse_mlp(plan, tape, layers, gradients, record + plan.head_input, record + plan.head_hidden, sizes)
    _add_to_slope(plan, tape)
    return share * loss


@helper
def _reverse_iteration(
    plan: Plan, weights: Pointer, gradient: Pointer, tape: Pointer, round_record: Pointer, index: int
) -> None:
    features = plan.features
    width = plan.width
    count = features * width
    record = tape + index * plan.iteration_step
    outputs = tape + plan.outputs
    spare = tape + plan.spare
    zeros = tape + plan.zeros
    white = round_record + plan.white
    shape = (features, plan.users, width)
    layers = _iteration_layers(plan, weights, index)
    gradients = _iteration_layers(plan, gradient, index)
    for at in range(0, width, LANES):
        step = load(round_record, plan.steps + at)
        for place in range(at, count, width):
            store(spare, place, step * load(tape, plan.slope + place))
    mix_rows(outputs, spare, width, white + width * width, shape, zeros, zeros, False)
    sizes = (features, features, features)
    _reverse_mlp(plan, tape, layers[2:], gradients[2:], record + plan.residual, record + plan.receive_hidden, sizes)
    copy(spare, outputs, count)
    mix_rows(outputs, spare, width, white, shape, zeros, zeros, False)
    copy(outputs + count, tape + plan.slope, count)
    sizes = (features + HINTS, features, 2 * features)
    source = record + plan.transmit_input
    _reverse_mlp(plan, tape, layers[:2], gradients[:2], source, record + plan.transmit_hidden, sizes)
    _add_to_slope(plan, tape)


@helper
def _backward(plan: Plan, weights: Pointer, gradient: Pointer, tape: Pointer, labels: np.ndarray) -> float:
    clear(tape + plan.slope, plan.features * plan.width)
    each = plan.iterations // plan.whitenings
    loss = 0.0
    for index in range(plan.whitenings - 1, -1, -1):
        loss += _reverse_head(plan, weights, gradient, tape, index, labels)
        for iteration in range((index + 1) * each - 1, index * each - 1, -1):
            _reverse_iteration(plan, weights, gradient, tape, tape + index * plan.round_step, iteration)
    return loss


@kernel
def differentiate(
    plan: Plan,
    weights: np.ndarray,
    tape: np.ndarray,
    levels: np.ndarray,
    H: np.ndarray,
    y: np.ndarray,
    noise_var: np.ndarray,
    labels: np.ndarray,
    gradients: np.ndarray,
    limit: float,
) -> float:
    """Return the summed loss, and add each vector's gradient, cut to the norm `limit`, to `gradients[0]`."""
    base = address(tape)
    single = address(gradients[1])
    total = 0.0
    for channel in range(len(y)):
        _load_channel(plan, base, H[channel])
        for vector in range(y.shape[1]):
            _load_vector(plan, base, y[channel, vector])
            _forward(plan, address(weights), base, address(levels), noise_var[channel, vector, 0])
            total += _backward(plan, address(weights), single, base, labels[channel, vector])
            move_clipped(address(gradients[0]), single, gradients.shape[1], limit)
    return total

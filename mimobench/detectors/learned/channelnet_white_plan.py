"""Lay out the tape on which the kernel of `channelnet-white` works."""

from typing import NamedTuple

import numpy as np

from mimobench.kernels.simd import aligned_zeros, padded

HINTS = 3  # inputs of a transmit processor beside its features: the interference, the variance and the mean
HEAD_WIDTH = 3  # hidden units of a head for each feature


class Plan(NamedTuple):
    """The sizes of a network, and the offsets of its buffers on a tape."""

    users: int  # K
    width: int
    features: int
    levels: int
    iterations: int
    whitenings: int
    # How far apart the records of successive iterations, and of successive rounds, lie. Zero keeps only the last.
    iteration_step: int
    round_step: int
    size: int
    # For the whole vector.
    zeros: int
    ones: int  # in the lanes of the K components
    channel: int
    gram_factor: int
    link: int
    factor: int
    variances: int
    state: int  # the features, then the hints
    outputs: int
    spare: int
    slope: int
    # The record of an iteration.
    transmit_input: int
    transmit_hidden: int
    residual: int
    receive_hidden: int
    # The record of a round.
    white: int
    steps: int  # the mean gain over each component's own
    head_input: int
    head_hidden: int
    logits: int
    probabilities: int


def new_plan(
    antennas: int, users: int, features: int, levels: int, iterations: int, whitenings: int, history: bool
) -> Plan:
    """Only a plan with `history` can differentiate."""
    width = padded(users)
    inputs = features + HINTS
    hidden = HEAD_WIDTH * features
    link = 2 * width + 1
    largest = max(hidden, inputs, levels)
    # The rows of each buffer.
    shared = {"zeros": 1, "ones": 1, "channel": antennas, "gram_factor": width, "link": link, "factor": width}
    shared |= {"variances": 1, "state": inputs, "outputs": largest, "spare": largest, "slope": features}
    of_iteration = {
        "transmit_input": inputs,
        "transmit_hidden": features,
        "residual": features,
        "receive_hidden": features,
    }
    of_round = {"white": link, "steps": 1, "head_input": inputs, "head_hidden": hidden}
    of_round |= {"logits": levels, "probabilities": levels}
    offsets = {}
    steps = []
    size = 0
    for rows_of, count in ((shared, 1), (of_iteration, iterations), (of_round, whitenings)):
        start = size
        for name, rows in rows_of.items():
            offsets[name] = size
            size += rows * width
        steps.append(size - start if history else 0)
        size += (count - 1) * steps[-1]
    return Plan(users, width, features, levels, iterations, whitenings, steps[1], steps[2], size, **offsets)


def new_tape(plan: Plan) -> np.ndarray:
    tape = aligned_zeros(plan.size)
    tape[plan.ones : plan.ones + plan.users] = 1
    return tape

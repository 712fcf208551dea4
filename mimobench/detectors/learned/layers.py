"""Layers whose bias is the last column of their matrix, so that the optimiser preconditions both together."""

import torch
from torch import Tensor, nn


def matrices(count: int, outputs: int, inputs: int) -> nn.Parameter:
    """`count` layers of one shape, stacked, with the start of `torch.nn.Linear`."""
    return nn.Parameter(torch.empty(count, outputs, inputs + 1).uniform_(-1, 1) / inputs**0.5)


def affine(matrix: Tensor, inputs: Tensor) -> Tensor:
    """Apply one layer to the last axis."""
    return nn.functional.linear(inputs, matrix[:, :-1], matrix[:, -1])


def likeliest_levels(logits: Tensor, levels: Tensor) -> Tensor:
    """Adding zero times the logit keeps a NaN visible to the scorer."""
    largest, index = logits.max(-1)
    return levels[index] + 0 * largest

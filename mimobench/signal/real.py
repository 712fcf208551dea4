"""The real form of y = Hx + n: vectors are [Re; Im] and H is [[Re, -Im], [Im, Re]]."""

import torch
from torch import Tensor

LEAST_VARIANCE = 1e-30


def real_matrix(matrix: Tensor) -> Tensor:
    return torch.cat([torch.cat([matrix.real, -matrix.imag], -1), torch.cat([matrix.imag, matrix.real], -1)], -2)


def real_vector(vector: Tensor) -> Tensor:
    return torch.cat([vector.real, vector.imag], -1)


def complex_vector(vector: Tensor) -> Tensor:
    return torch.complex(*vector.chunk(2, -1))


def squared_norm(tensor: Tensor) -> Tensor:
    reals = (torch.view_as_real(tensor) if tensor.is_complex() else tensor).reshape(-1)
    return reals @ reals


def nearest_index(values: Tensor, levels: Tensor) -> Tensor:
    """The index of the nearest of the evenly spaced `levels`."""
    position = (values - levels[0]) / (levels[1] - levels[0])
    return position.round().clamp(0, len(levels) - 1).long()


def posterior(mean: Tensor, variance: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
    """Mean and variance of a uniformly drawn level, seen as `mean` through Gaussian noise of `variance`."""
    # With the levels on the first axis, every step works on long contiguous rows.
    column = levels.reshape(-1, *[1] * mean.ndim)
    return moments(torch.softmax((mean - column).square() * (-0.5 / variance), 0), levels)


def gaussian_logits(mean: Tensor, variance: Tensor, levels: Tensor) -> Tensor:
    """The log-probabilities (..., levels) behind `posterior`, up to a constant."""
    column = levels.reshape(-1, *[1] * mean.ndim)
    return ((mean - column).square() * (-0.5 / variance.clamp_min(LEAST_VARIANCE))).movedim(0, -1)


def moments(probabilities: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
    """Mean and variance of the levels under `probabilities`, whose first axis is the level."""
    column = levels.reshape(-1, *[1] * (probabilities.ndim - 1))
    mean = (probabilities * column).sum(0)
    return mean, (probabilities * (column - mean).square()).sum(0)

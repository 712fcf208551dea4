"""The posterior of a uniformly drawn level that is seen as r through Gaussian noise of variance t."""

import numpy as np

from mimobench.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    absolute,
    add_product,
    exp,
    floor,
    helper,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_positive,
)

TINY = 1e-9  # the least variance that an iteration may assume


@helper
def nearest_level(r: Lanes, levels: np.ndarray) -> Lanes:
    spacing = (levels[-1] - levels[0]) / (len(levels) - 1)
    index = floor(add_product(0.5 - levels[0] / spacing, r, 1 / spacing))
    return add_product(levels[0], minimum(len(levels) - 1, maximum(0.0, index)), spacing)


@helper
def _weight(offset: Lanes, miss: Lanes, scale: Lanes) -> Lanes:
    return exp(minimum(0.0, scale * offset * (2.0 * miss - offset)))


@helper
def posterior(r: Lanes, t: Lanes, levels: np.ndarray) -> tuple[Lanes, Lanes]:
    """Mean and variance, from moments about the nearest level, so that a small variance is not lost in rounding."""
    nearest, scale = nearest_level(r, levels), 0.5 / t
    mass = first = second = splat(0.0)
    for index in range(len(levels)):
        offset = _offset(levels, index, nearest)
        weight = _weight(offset, r - nearest, scale)
        mass, first, second = (
            mass + weight,
            add_product(first, weight, offset),
            add_product(second, weight * offset, offset),
        )
    first = first / mass
    return nearest + first, second / mass - first * first


@helper
def add_probabilities(out: Pointer, share: float, r: Lanes, t: Lanes, levels: np.ndarray) -> None:
    """Add `share` of each level's probability to `out` (levels, lanes)."""
    nearest, scale, mass = nearest_level(r, levels), 0.5 / t, splat(0.0)
    for index in range(len(levels)):
        mass = mass + _weight(_offset(levels, index, nearest), r - nearest, scale)
    part = share / mass
    for index in range(len(levels)):
        weight = _weight(_offset(levels, index, nearest), r - nearest, scale)
        store(out, index * LANES, add_product(load(out, index * LANES), part, weight))


@helper
def _offset(levels: np.ndarray, index: int, nearest: Lanes) -> Lanes:
    """Exactly zero for the nearest level itself, however that was rounded."""
    offset = levels[index] - nearest
    return where_positive(absolute(offset) - 1e-3, offset, 0.0)

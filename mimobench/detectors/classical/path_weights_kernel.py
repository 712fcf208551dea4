"""Each level's probability, from the weights of the paths that a K-best search has met."""

import math
from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.ordering_kernel import (
    Ordering,
)
from mimobench.detectors.classical.survivors_kernel import UNUSED, Survivors, cheapest_leaf
from mimobench.detectors.classical.tree import Tree
from mimobench.kernels.logarithms import rough_exp2
from mimobench.kernels.simd import (
    LANES,
    absolute,
    add_product,
    address,
    exp,
    helper,
    lane_sum,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_positive,
)

_OCTAVES = 1 / math.log(2)
_NEGLIGIBLE = -40.0  # the logarithm of a weight, beside the heaviest


class Weights(NamedTuple):
    """What the paths of one vector's search weigh, beyond the sums in `Survivors`."""

    guesses: np.ndarray  # (K, levels): each level's probabilities at the root, before any component is decided
    logs: np.ndarray  # (K + 1,): of the weight of each level's cheapest pruned child, and last of the cheapest leaf
    pruned: np.ndarray  # (K,): the weight of all that each level prunes


@helper
def weigh_pruned(ordering: Ordering, survivors: Survivors, alive: int, coldness: float, weights: Weights) -> None:
    """Fill `weights`. Paths of different lengths compare once each level's costs are taken relative to the root's."""
    tree = ordering.tree
    size, side = tree.penalty.shape
    constants = 0.0
    for level in range(size):
        component = tree.order[level]
        root_mean = ordering.rows[2, component]
        root_variance = ordering.inverse[component, component]
        guess = weights.guesses[level]
        least = np.inf
        for index in range(side):
            guess[index] = (index - (side - 1) / 2 - root_mean) ** 2 / root_variance + tree.penalty[level, index]
            least = min(least, guess[index])
        total = 0.0
        for index in range(side):
            guess[index] = np.exp(np.float32(max(coldness * (least - guess[index]), -60.0)))
            total += guess[index]
        for index in range(side):
            guess[index] /= total
        constants += coldness * least + np.log(np.sqrt(root_variance * tree.precision[level]) / total)
        cheapest = survivors.cheapest_pruned[level]
        weights.logs[level] = constants - coldness * cheapest if cheapest < UNUSED / 2 else -np.inf
    weights.logs[size] = constants - coldness * survivors.spent[cheapest_leaf(survivors, alive)]


@helper
def _weigh_children(survivors: Survivors, level: int, size: int, coldness: float, exponent: float) -> None:
    """Replace each pruned child's error by its weight, which for the cheapest is e^`exponent`.

    The survivors' come out as nonsense, which the caller replaces.
    """
    weights = address(survivors.errors)
    if not exponent > _NEGLIGIBLE:
        for place in range(0, size, LANES):
            store(weights, place, splat(0.0))
        return
    costs = address(survivors.costs[level])
    least = splat(survivors.cheapest_pruned[level])
    slope = splat(coldness * _OCTAVES)
    offset = splat(exponent * _OCTAVES)
    for place in range(0, size, LANES):
        store(weights, place, rough_exp2(add_product(offset, least - load(costs, place), slope)))


@helper
def share_out(
    tree: Tree, survivors: Survivors, alive: int, coldness: float, weights: Weights, doubt: float, out: np.ndarray
) -> None:
    """Each level's probability (K, levels), from weights that are handed down from the leaves to the root."""
    size, side = tree.penalty.shape
    own = address(survivors.spent)
    children = address(survivors.errors)
    least = own[cheapest_leaf(survivors, alive)]
    heaviest = weights.logs[size]
    for level in range(size):
        heaviest = max(heaviest, weights.logs[level])
    for at in range(0, alive, LANES):
        exponents = (least - load(own, at)) * coldness + (weights.logs[size] - heaviest)
        store(own, at, where_positive(exponents - _NEGLIGIBLE, exp(minimum(0.0, exponents)), 0.0))
    for level in range(size - 1, -1, -1):
        span = -(-survivors.alive[level] // LANES) * LANES
        _weigh_children(survivors, level, side * span, coldness, weights.logs[level] - heaviest)
        chosen = survivors.trail[level]
        # The sign tells the survivors from the pruned, whose sum may be too small to get by a subtraction.
        for child in range(np.uintp(survivors.alive[level + 1])):
            children[chosen[child]] = -own[child]
        for group in range(0, span, LANES):
            store(own, group, splat(0.0))
        pruned = splat(0.0)
        for index in range(side):
            share = splat(0.0)
            for group in range(0, span, LANES):
                weight = load(children, group * side + index * LANES)
                store(own, group, load(own, group) + absolute(weight))
                share = share + absolute(weight)
                pruned = pruned + maximum(weight, 0.0)
            out[tree.order[level], index] = lane_sum(share)
        weights.pruned[level] = lane_sum(pruned)
    total = float(own[0])
    ended = 0.0  # the weight of the paths that were pruned before this level
    for level in range(size):
        shares = out[tree.order[level]]
        for index in range(side):
            guess = weights.guesses[level, index]
            shares[index] = (1 - doubt) * (shares[index] + ended * guess) / total + doubt * guess
        ended += weights.pruned[level]

"""Each level's probability, from the weights of the paths that a K-best search has met."""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.ordering_kernel import (
    Ordering,
)
from mimobench.detectors.classical.survivors_kernel import PARENT, PARENT_BITS, UNUSED, Survivors, cheapest_leaf
from mimobench.detectors.classical.tree import Tree
from mimobench.kernels.simd import (
    clear,
    helper,
)


class Weights(NamedTuple):
    """What the paths of one vector's search weigh, beyond the sums in `Survivors`."""

    guesses: np.ndarray  # (K, levels): each level's probabilities at the root, before any component is decided
    logs: np.ndarray  # (K + 1,): of the weight of each level's cheapest pruned child, and last of the cheapest leaf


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
        for index in range(side):
            guess[index] = np.exp(np.float32(max(coldness * (least - guess[index]), -60.0)))
        total = guess.sum()
        for index in range(side):
            guess[index] /= total
        constants += coldness * least + np.log(np.sqrt(root_variance * tree.precision[level]) / total)
        cheapest = survivors.cheapest_pruned[level]
        weights.logs[level] = constants - coldness * cheapest if cheapest < UNUSED / 2 else -np.inf
    weights.logs[size] = constants - coldness * survivors.work[0, cheapest_leaf(survivors, alive)]


@helper
def share_out(
    tree: Tree, survivors: Survivors, alive: int, coldness: float, weights: Weights, doubt: float, out: np.ndarray
) -> None:
    """Each level's probability (K, levels), from weights that are handed down from the leaves to the root."""
    size, side = tree.penalty.shape
    spent, own, parents = survivors.work[0], survivors.work[1], survivors.work[2]
    least = spent[cheapest_leaf(survivors, alive)]
    heaviest = weights.logs[size]
    for level in range(size):
        heaviest = max(heaviest, weights.logs[level])
    clear(own)
    for leaf in range(alive):
        own[leaf] = np.exp(max(coldness * (least - spent[leaf]) + weights.logs[size] - heaviest, -60.0))
    total = own.sum()
    for level in range(size - 1, -1, -1):
        shares, steps = out[tree.order[level]], survivors.trail[level]
        exponent = weights.logs[level] - heaviest
        scale = np.float32(np.exp(exponent) if exponent > -40 else 0.0)
        for node in range(len(parents)):
            parents[node] = scale * survivors.pruned_by_parent[level, node]
        for index in range(side):
            shares[index] = scale * survivors.pruned_by_level[level, index]
            total += shares[index]
        for node in range(survivors.rows.shape[1]):
            if own[node] > 0:
                shares[steps[node] >> PARENT_BITS] += own[node]
                parents[steps[node] & PARENT] += own[node]
        own, parents = parents, own
    ended = 0.0  # the weight of the paths that were pruned before this level
    for level in range(size):
        shares = out[tree.order[level]]
        for index in range(side):
            guess = weights.guesses[level, index]
            shares[index] = (1 - doubt) * (shares[index] + ended * guess) / total + doubt * guess
        ended += np.exp(weights.logs[level] - heaviest) * survivors.pruned_by_level[level].sum()

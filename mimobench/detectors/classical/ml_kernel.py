"""Depth-first search of a tree for a leaf that beats the best one known. It can be paused and resumed."""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.tree import Tree
from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import (
    LANES,
    add_product,
    address,
    aligned_zeros,
    floor,
    helper,
    lane_max,
    lane_sum,
    load,
    maximum,
    minimum,
    splat,
    store,
)

EXHAUSTED, PAUSED, IMPROVED = range(3)
# The tree is in single precision, so the sphere is a little wider than the best leaf needs.
_RELATIVE_SLACK = 1e-4
_MEAN_ERROR = 2e-5
_NODE = np.dtype([("level", np.int32), ("value", np.float32), ("cost", np.float32)])
_LEVELS_PER_EIGENVALUE = 6


class Walk(NamedTuple):
    means: np.ndarray  # (K + 1, padded K): the means before each level of the current path
    path: np.ndarray
    stack: np.ndarray  # nodes that wait their turn
    counts: np.ndarray  # the stack's height, nodes visited, multiplications
    scratch: np.ndarray  # (K,), in double precision
    weights: np.ndarray  # (K or 0, 2, padded K), from `lookahead_weights`


def new_walk(tree: Tree, looks_ahead: bool = False) -> Walk:
    weights = lookahead_weights(tree) if looks_ahead else aligned_zeros(0, 2, 0)
    size, side = tree.penalty.shape
    means, stack = aligned_zeros(size + 1, tree.influence.shape[1]), np.zeros((size + 1) * side, _NODE)
    return Walk(means, np.zeros(size, np.float32), stack, np.zeros(3, np.int64), np.zeros(size), weights)


def lookahead_weights(tree: Tree) -> np.ndarray:
    """Weights w for two lower bounds on what the levels after each level must still cost.

    With d_j the distance of a later mean from the constellation and P the covariance of those means, that cost is
    at least the largest d_j^2 / P_jj, and at least their sum over the largest eigenvalue of P's correlation matrix.
    """
    size = len(tree.order)
    root = tree.influence[:, :size] / np.sqrt(tree.precision.astype(np.float64))[:, None]
    variances = np.cumsum(root[::-1] ** 2, 0)[::-1]
    weights = aligned_zeros(size, 2, tree.influence.shape[1])
    weights[:-1, 0, :size] = np.triu(1 / np.maximum(variances[1:], 1e-30), 1)
    for level in range(1, size, _LEVELS_PER_EIGENVALUE):
        scaled = root[level:, level:] / np.sqrt(variances[level, level:])
        # Deciding more only shrinks P, so these weights hold for the following levels too.
        weights[level - 1 :, 1, level:size] = 1 / (np.linalg.eigvalsh(scaled.T @ scaled)[-1] * variances[level, level:])
    weights[:, 1] = np.triu(weights[:, 1], 1)
    return weights


@helper
def _path_cost(tree: Tree, mean: np.ndarray, leaf: np.ndarray, means: np.ndarray) -> float:
    size, side = tree.penalty.shape
    cost = 0.0
    for level in range(size):
        means[level] = mean[tree.order[level]]
    for level in range(size):
        value = leaf[tree.order[level]]
        error = value - means[level]
        cost += tree.precision[level] * error**2 + tree.penalty[level, int(value + side / 2)]
        for later in range(np.uintp(level + 1), np.uintp(size)):
            means[later] += error * tree.influence[level, later]
    return cost


@helper
def _gain(gram: np.ndarray, matched: np.ndarray, old: np.ndarray, new: np.ndarray) -> float:
    """How much smaller |y - Hx|^2 is for `new` than for `old`, in double precision."""
    gain = 0.0
    for k in range(len(old)):
        if new[k] != old[k]:
            slope = 2 * matched[k]
            for j in range(len(old)):
                slope -= gram[k, j] * (old[j] + new[j])
            gain += (new[k] - old[k]) * slope
    return gain


@helper
def _search(
    tree: Tree, walk: Walk, radius: float, budget: int, gram: np.ndarray, matched: np.ndarray, best: np.ndarray
) -> int:
    """Visit up to `budget` nodes that cost less than `radius`. A better leaf replaces `best` and ends the call."""
    (size, side), width, stack = tree.penalty.shape, walk.means.shape[1], walk.stack
    outer, limit, looks_ahead = np.float32((side - 1) / 2), np.float32(radius), len(walk.weights) > 0
    means, influence, weights = address(walk.means), address(tree.influence), address(walk.weights)
    precisions, penalties, leaf = address(tree.precision), address(tree.penalty), walk.scratch
    height, nodes, work, status = walk.counts[0], 0, 0, PAUSED
    level, spent, branching = 0, np.float32(0), walk.counts[1] == 0
    while True:
        if branching:
            centre, first, cheapest = means[level * width + level], height, height
            least = limit
            for index in range(side):
                value = np.float32(index) - outer
                cost = spent + penalties[level * side + index] + precisions[level] * (value - centre) * (value - centre)
                stack[height].level, stack[height].value, stack[height].cost = level, value, cost
                cheapest, least = (height if cost < least else cheapest), min(cost, least)
                height += cost < limit
            if height > first + 1:
                last = stack[height - 1]
                last.value, stack[cheapest].value = stack[cheapest].value, last.value
                last.cost, stack[cheapest].cost = least, last.cost
        if height == 0 or nodes >= budget:
            status = PAUSED if height else EXHAUSTED
            break
        height, nodes = height - 1, nodes + 1
        level, value, spent = int(stack[height].level), stack[height].value, stack[height].cost
        walk.path[level] = value
        branching = spent < limit and level + 1 < size
        if branching:
            row, start = level * width, (level + 1) // LANES * LANES
            error, largest, total = splat(value - means[row + level]), splat(0.0), splat(0.0)
            for at in range(start, width, LANES):
                mean = add_product(load(means, row + at), error, load(influence, row + at))
                store(means, row + width + at, mean)
                if looks_ahead:
                    distance = mean - minimum(outer, maximum(-outer, floor(mean) + 0.5))
                    distance = distance * distance
                    largest = maximum(largest, distance * load(weights, 2 * row + at))
                    total = add_product(total, distance, load(weights, 2 * row + width + at))
            work += (size - level) * (4 if looks_ahead else 1) + 2 * side
            if looks_ahead:
                branching = spent + max(lane_max(largest), lane_sum(total)) < limit
            level += 1
        elif spent < limit:
            for depth in range(size):
                leaf[tree.order[depth]] = walk.path[depth]
            if _gain(gram, matched, best, leaf) > 0:
                for k in range(size):
                    best[k] = leaf[k]
                status = IMPROVED
                break
    walk.counts[0], walk.counts[1], walk.counts[2] = height, walk.counts[1] + nodes, walk.counts[2] + work
    return status


@helper
def walk_on(
    tree: Tree, walk: Walk, mean: np.ndarray, nodes: int, gram: np.ndarray, matched: np.ndarray, best: np.ndarray
) -> bool:
    """Search until the walk has visited so many `nodes` in all. Returns whether nothing is left to search."""
    precision = 0.0
    for level in range(len(mean)):
        walk.means[0, level] = mean[tree.order[level]]
        precision += tree.precision[level]
    while walk.counts[1] < nodes:
        cost = _path_cost(tree, mean, best, walk.scratch)
        radius = (np.sqrt(cost * (1 + _RELATIVE_SLACK)) + _MEAN_ERROR * np.sqrt(precision)) ** 2
        if _search(tree, walk, radius, nodes - walk.counts[1], gram, matched, best) == EXHAUSTED:
            return True
    return False


@kernel
def search(
    tree: Tree, walk: Walk, mean: np.ndarray, nodes: int, gram: np.ndarray, matched: np.ndarray, best: np.ndarray
) -> bool:
    return walk_on(tree, walk, mean, nodes, gram, matched, best)

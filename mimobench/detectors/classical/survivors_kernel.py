"""K-best search of a tree. A survivor is a row of the means of the components still to come, and a trail back."""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.tree import Tree
from mimobench.kernels.simd import (
    LANES,
    Pointer,
    add_product,
    address,
    aligned_zeros,
    clear,
    exp,
    helper,
    lane_max,
    lane_sum,
    lanes_below,
    load,
    lowest_bit,
    maximum,
    minimum,
    padded,
    splat,
    store,
    where_positive,
)

UNUSED = 1e30
PARENT_BITS = 20
PARENT = (1 << PARENT_BITS) - 1


@helper
def _threshold(costs: Pointer, count: int, keep: int) -> np.float32:
    """A value below which `keep` of the costs lie, or a few more if they tie."""
    largest, negated_least = splat(0.0), splat(-UNUSED)
    for at in range(0, count, LANES):
        largest = maximum(largest, where_positive(UNUSED / 2 - load(costs, at), load(costs, at), 0.0))
        negated_least = maximum(negated_least, 0.0 - load(costs, at))
    low, high = np.float32(-lane_max(negated_least)), np.float32(lane_max(largest) * 1.001 + 1e-30)
    while True:
        # Three probes a pass, since a pass is bound by latency.
        probes = (
            np.float32(0.875 * low + 0.125 * high),
            np.float32(0.75 * low + 0.25 * high),
            np.float32((low + high) / 2),
        )
        if not low < probes[2] < high:
            return high
        first = second = third = splat(0.0)
        for at in range(0, count, LANES):
            first = first + where_positive(probes[0] - load(costs, at), 1.0, 0.0)
            second = second + where_positive(probes[1] - load(costs, at), 1.0, 0.0)
            third = third + where_positive(probes[2] - load(costs, at), 1.0, 0.0)
        found = lane_sum(first), lane_sum(second), lane_sum(third)
        for probe in range(3):
            if found[probe] == keep:
                return probes[probe]
            low, high = (max(low, probes[probe]), high) if found[probe] < keep else (low, min(high, probes[probe]))


class Survivors(NamedTuple):
    rows: np.ndarray  # (2, k, padded K), the old and the new
    work: np.ndarray  # (2 + levels, padded k): costs so far, means at this level, and the children's costs
    trail: np.ndarray  # (K + levels, padded k + 1): each survivor's level index and parent
    # The weights of the children that each level prunes, relative to the cheapest of them.
    pruned_by_parent: np.ndarray  # (K, padded k)
    pruned_by_level: np.ndarray  # (K, levels)
    cheapest_pruned: np.ndarray  # (K,): that child's cost


def new_survivors(tree: Tree, keep: int) -> Survivors:
    (size, side), room = tree.penalty.shape, padded(keep)
    trail = np.zeros((size + side, room + 1), np.int32)  # the spare rows take the overflow of ties
    return Survivors(
        rows=aligned_zeros(2, keep, tree.influence.shape[1]),
        work=aligned_zeros(2 + side, room),
        trail=trail,
        pruned_by_parent=aligned_zeros(size, room),
        pruned_by_level=aligned_zeros(size, side),
        cheapest_pruned=aligned_zeros(size),
    )


@helper
def _note_pruned(survivors: Survivors, level: int, span: int, coldness: float) -> None:
    """Sum the weights of the children whose costs are still in place. Those of the survivors have been struck out."""
    costs = address(survivors.work[2])
    by_parent = address(survivors.pruned_by_parent[level])
    side = survivors.pruned_by_level.shape[1]
    negated_least = splat(-UNUSED)
    for at in range(0, side * span, LANES):
        negated_least = maximum(negated_least, 0.0 - load(costs, at))
    least = -lane_max(negated_least)
    survivors.cheapest_pruned[level] = least
    clear(survivors.pruned_by_parent[level])
    for index in range(side):
        total = splat(0.0)
        for at in range(0, span, LANES):
            cost = load(costs, index * span + at)
            weight = where_positive(UNUSED / 2 - cost, exp(minimum(0.0, (least - cost) * coldness)), 0.0)
            store(by_parent, at, load(by_parent, at) + weight)
            total = total + weight
        survivors.pruned_by_level[level, index] = lane_sum(total)


@helper
def search_tree(tree: Tree, survivors: Survivors, coldness: float | None) -> int:
    """From the means in the first row. Returns how many leaves there are.

    With a `coldness` above zero, each pruned child is noted with the weight exp(-coldness cost).
    """
    (size, side), (_, keep, width), work = tree.penalty.shape, survivors.rows.shape, survivors.work
    spent, centres, costs = address(work[0]), address(work[1]), address(work[2])
    old, new, alive, outer = address(survivors.rows[0]), address(survivors.rows[1]), 1, np.float32((side - 1) / 2)
    spent[0] = 0
    for level in range(size):
        span = -(-alive // LANES) * LANES
        chosen = survivors.trail[level]  # ties may overflow into the rows after it
        for parent in range(alive):
            centres[parent] = old[parent * width + level]
        for parent in range(alive, span):
            centres[parent], spent[parent] = 0, UNUSED
        for index in range(side):
            for at in range(0, span, LANES):
                error, before = (index - outer) - load(centres, at), load(spent, at) + tree.penalty[level, index]
                store(costs, index * span + at, add_product(before, error * tree.precision[level], error))
        limit = _threshold(costs, side * span, keep) if side * alive > keep else np.float32(UNUSED / 2)
        count = np.uintp(0)
        for index in range(side):
            for at in range(0, span, LANES):
                below = lanes_below(load(costs, index * span + at), limit)
                while below:
                    chosen[count] = index << PARENT_BITS | at + lowest_bit(below)
                    count, below = count + np.uintp(1), below & below - 1
        alive, influence = max(1, min(int(np.intp(count)), keep)), address(tree.influence) + level * width
        first = (level + 1) // LANES * LANES
        for child in range(alive):
            index, parent = chosen[np.uintp(child)] >> PARENT_BITS, chosen[np.uintp(child)] & PARENT
            spent[child], error = costs[index * span + parent], splat(np.float32(index) - outer - centres[parent])
            costs[index * span + parent] = UNUSED
            for at in range(first, width, LANES):
                store(new, child * width + at, add_product(load(old, parent * width + at), error, load(influence, at)))
        if coldness is not None and coldness > 0:
            _note_pruned(survivors, level, span, coldness)
        old, new = new, old
    return alive


@helper
def cheapest_leaf(survivors: Survivors, alive: int) -> int:
    costs = address(survivors.work)
    cheapest = 0
    for leaf in range(1, alive):
        if costs[leaf] < costs[cheapest]:
            cheapest = leaf
    return cheapest


@helper
def read_best(tree: Tree, survivors: Survivors, alive: int, out: np.ndarray) -> None:
    leaf = cheapest_leaf(survivors, alive)
    for level in range(len(out) - 1, -1, -1):
        step = survivors.trail[level, leaf]
        out[tree.order[level]], leaf = (step >> PARENT_BITS) - (tree.penalty.shape[1] - 1) / 2, step & PARENT

"""K-best search of a tree.

Levels go in blocks of sixteen. Within a block a survivor is one vector: its errors at the levels that it has passed,
and its means at the others. The means of later blocks are brought up to date once, at the block's end.
"""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.tree import Tree
from mimobench.kernels.selection import append_below, threshold
from mimobench.kernels.simd import (
    LANES,
    Pointer,
    add_product,
    address,
    aligned_zeros,
    helper,
    lane_max,
    load,
    minimum,
    padded,
    splat,
    store,
    where_positive,
)

UNUSED = 1e30
_SLACK = 1.001  # for rounding


class Survivors(NamedTuple):
    """What has a first axis of 2 is the old and the new in turn.

    A child's *place* counts through the groups of sixteen parents, then the levels, then the parents in the group.
    """

    means: np.ndarray  # (padded K,): at the root, in the tree's order
    rows: np.ndarray  # (2, k, padded K): the means at the start of the block
    blocks: np.ndarray  # (2, k, lanes)
    origins: np.ndarray  # (2, padded k): each survivor's place in `rows`
    spent: np.ndarray  # (padded k,): the cost so far
    centres: np.ndarray  # (padded k,): the mean at this level
    errors: np.ndarray  # (places,)
    costs: np.ndarray  # (K, places), or only the latest level's if pruned children do not count
    parents: np.ndarray  # (places,)
    trail: np.ndarray  # (K + levels, padded k + lanes): each survivor's place
    alive: np.ndarray  # (K + 1,): how many reach each level
    cheapest_pruned: np.ndarray  # (K,): a cost
    others: np.ndarray  # (lanes, lanes): 1 off the diagonal


def new_survivors(tree: Tree, keep: int, with_pruned: bool = False) -> Survivors:
    size, side = tree.penalty.shape
    room = padded(keep)
    return Survivors(
        means=aligned_zeros(tree.influence.shape[1]),
        rows=aligned_zeros(2, keep, tree.influence.shape[1]),
        blocks=aligned_zeros(2, keep, LANES),
        origins=np.zeros((2, room), np.uint32),
        spent=aligned_zeros(room),
        centres=aligned_zeros(room),
        errors=aligned_zeros(side * room),
        costs=aligned_zeros(size if with_pruned else 1, side * room),
        parents=np.arange(room, dtype=np.uint32).reshape(-1, LANES).repeat(side, 0).ravel(),
        trail=np.zeros((size + side, room + LANES), np.uint32),  # the spare rows take the overflow of ties
        alive=np.ones(size + 1, np.intp),
        cheapest_pruned=aligned_zeros(size),
        others=1 - np.eye(LANES, dtype=np.float32),
    )


@helper
def _branch(tree: Tree, survivors: Survivors, level: int, span: int, costs: Pointer) -> np.float32:
    """Fill the children's errors and `costs`, and return the least cost."""
    side = tree.penalty.shape[1]
    spent = address(survivors.spent)
    centres = address(survivors.centres)
    errors = address(survivors.errors)
    penalties = address(tree.penalty) + level * side
    for parent in range(survivors.alive[level], span):
        centres[parent] = 0
        spent[parent] = UNUSED
    precision = splat(tree.precision[level])
    least = splat(UNUSED)
    place = 0
    for group in range(0, span, LANES):
        before = load(spent, group)
        centre = load(centres, group)
        value = splat(-(side - 1) / 2)
        for index in range(side):
            error = value - centre
            cost = add_product(before + penalties[index], error * precision, error)
            store(errors, place, error)
            store(costs, place, cost)
            least = minimum(least, cost)
            value = value + 1.0
            place += LANES
    return -lane_max(0.0 - least)


@helper
def _least_from(costs: Pointer, size: int, limit: np.float32) -> np.float32:
    least = splat(UNUSED)
    for at in range(0, size, LANES):
        least = minimum(least, where_positive(limit - load(costs, at), UNUSED, load(costs, at)))
    return -lane_max(0.0 - least)


@helper
def _advance(tree: Tree, survivors: Survivors, level: int, costs: Pointer) -> None:
    """Make survivors of the children in this level's trail."""
    lane = level % LANES
    turn = level % 2
    alive = np.uintp(survivors.alive[level + 1])
    chosen = survivors.trail[level]
    errors = address(survivors.errors)
    old = address(survivors.blocks[turn])
    new = address(survivors.blocks[1 - turn])
    old_origins = survivors.origins[turn]
    new_origins = survivors.origins[1 - turn]
    # This level's influence on itself is 1, so its lane becomes the error.
    influence = load(address(tree.influence[level]), level - lane)
    others = load(address(survivors.others), lane * LANES)
    for child in range(alive):
        parent = survivors.parents[chosen[child]]
        block = add_product(load(old, np.intp(parent) * LANES) * others, errors[chosen[child]], influence)
        store(new, np.intp(child) * LANES, block)
        new_origins[child] = old_origins[parent]
    spent = address(survivors.spent)
    centres = address(survivors.centres)
    following = new + (lane + 1) % LANES
    for child in range(alive):
        spent[child] = costs[chosen[child]]
        centres[child] = following[np.intp(child) * LANES]


@helper
def _start_block(tree: Tree, survivors: Survivors, level: int, alive: int) -> None:
    """Apply the last block's errors to the later means, and take up those of the block that starts at `level`."""
    width = survivors.rows.shape[2]
    turn = level // LANES % 2
    old = address(survivors.rows[1 - turn])
    new = address(survivors.rows[turn])
    blocks = address(survivors.blocks)
    influence = address(tree.influence) + (level - LANES) * width
    origins = survivors.origins[0]
    for at in range(level if level else width, width, LANES):
        # Four at a time, so that none waits for its own last sum. The last survivor fills a group that is short.
        for a in range(0, alive, 4):
            b, c, d = min(a + 1, alive - 1), min(a + 2, alive - 1), min(a + 3, alive - 1)
            first = load(old, np.intp(origins[np.uintp(a)]) * width + at)
            second = load(old, np.intp(origins[np.uintp(b)]) * width + at)
            third = load(old, np.intp(origins[np.uintp(c)]) * width + at)
            fourth = load(old, np.intp(origins[np.uintp(d)]) * width + at)
            for lane in range(LANES):
                row = load(influence, lane * width + at)
                first = add_product(first, blocks[a * LANES + lane], row)
                second = add_product(second, blocks[b * LANES + lane], row)
                third = add_product(third, blocks[c * LANES + lane], row)
                fourth = add_product(fourth, blocks[d * LANES + lane], row)
            store(new, a * width + at, first)
            store(new, b * width + at, second)
            store(new, c * width + at, third)
            store(new, d * width + at, fourth)
    for survivor in range(alive):
        store(blocks, survivor * LANES, load(new, survivor * width + level))
        survivors.centres[survivor] = new[survivor * width + level]
        origins[survivor] = survivor


@helper
def _greedy_cost(tree: Tree, means: Pointer) -> float:
    """Of the path that always takes the nearest level. It uses up `means`."""
    size, side = tree.penalty.shape
    width = tree.influence.shape[1]
    outer = np.float32((side - 1) / 2)
    cost = 0.0
    for level in range(size):
        index = min(side - 1, max(0, int(means[level] + outer + np.float32(0.5))))
        error = np.float32(index) - outer - means[level]
        cost += tree.precision[level] * error * error + tree.penalty[level, index]
        for at in range(level // LANES * LANES, width, LANES):
            store(means, at, add_product(load(means, at), error, load(address(tree.influence), level * width + at)))
    return cost


@helper
def search_tree(tree: Tree, survivors: Survivors, best_alone: bool) -> int:
    """From `means`. Returns how many leaves there are.

    With `best_alone`, nodes that cost more than a known leaf are dropped at first. The others survive as they would
    have, so the best leaf is the same, unless none is left.
    """
    radius = np.float32(UNUSED / 2)
    if best_alone:
        _take_means(survivors)
        radius = min(radius, np.float32(_greedy_cost(tree, address(survivors.rows)) * _SLACK))
    while True:
        _take_means(survivors)
        alive = _search_within(tree, survivors, radius)
        if alive > 0:
            return alive
        radius = np.float32(UNUSED / 2)


@helper
def _take_means(survivors: Survivors) -> None:
    for at in range(0, len(survivors.means), LANES):
        store(address(survivors.rows), at, load(address(survivors.means), at))


@helper
def _search_within(tree: Tree, survivors: Survivors, radius: np.float32) -> int:
    """Returns 0 if no node of a level costs less than a finite `radius`."""
    size, side = tree.penalty.shape
    keep = survivors.rows.shape[1]
    with_pruned = len(survivors.costs) > 1
    survivors.spent[0] = 0
    reach = tree.precision[0]
    for level in range(size):
        alive = survivors.alive[level]
        if level % LANES == 0:
            _start_block(tree, survivors, level, alive)
        span = -(-alive // LANES) * LANES
        costs = address(survivors.costs[level if with_pruned else 0])
        least = _branch(tree, survivors, level, span, costs)
        limit = radius
        if side * alive > keep:
            # The survivors' costs spread about as far as they did at the last level.
            limit = threshold(costs, side * span, keep, least, least + reach, limit)
            reach = limit - least
        chosen = survivors.trail[level]
        count = np.intp(0)
        for place in range(0, side * span, LANES):
            count = append_below(chosen, count, costs + place, limit, place)
        if count == 0:
            if radius < UNUSED / 4:
                return 0
            chosen[0] = 0
        if with_pruned:
            tied = count > keep
            survivors.cheapest_pruned[level] = costs[chosen[keep]] if tied else _least_from(costs, side * span, limit)
        survivors.alive[level + 1] = max(1, min(count, keep))
        _advance(tree, survivors, level, costs)
    return survivors.alive[size]


@helper
def cheapest_leaf(survivors: Survivors, alive: int) -> int:
    costs = address(survivors.spent)
    cheapest = 0
    for leaf in range(1, alive):
        if costs[leaf] < costs[cheapest]:
            cheapest = leaf
    return cheapest


@helper
def read_best(tree: Tree, survivors: Survivors, alive: int, out: np.ndarray) -> None:
    side = tree.penalty.shape[1]
    leaf = cheapest_leaf(survivors, alive)
    for level in range(len(out) - 1, -1, -1):
        place = np.intp(survivors.trail[level, leaf])
        out[tree.order[level]] = (place // LANES & side - 1) - (side - 1) / 2
        leaf = survivors.parents[place]

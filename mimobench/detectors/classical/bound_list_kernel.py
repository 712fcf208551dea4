"""A breadth-first search that prunes at random, conditioned on the sent path surviving.

Survivors are drawn by systematic sampling: the children's chances are laid end to end, and a comb whose teeth are one
apart picks from them. The chances are whole numbers of ticks, so that rounding can never lose the sent path.
"""

import math
from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.tree import Tree
from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import (
    LANES,
    add_product,
    address,
    aligned_zeros,
    exp,
    helper,
    lane_max,
    lane_sum,
    load,
    maximum,
    minimum,
    padded,
    splat,
    store,
    where_positive,
)

_TICK_BITS = 30
_CERTAIN = 1 << _TICK_BITS
# No child has a smaller chance, so that each is a good many ticks.
_LEAST_LOG_CHANCE = -16 * math.log(2)
# Where a few paths hold nearly all the weight, the list is left short: c is at most this times k over the total weight.
_MOST_GAIN = 256.0
_FULL_ENOUGH = 0.9
_NO_PATH = -1e30


class Lists(NamedTuple):
    """The working memory of one search. A child is numbered by its parent times the levels, plus its own level."""

    means: np.ndarray  # (2, paths, padded K): of the components still to come, before and after a level
    centres: np.ndarray  # (paths): each path's mean of the next component
    path_logs: np.ndarray  # (paths): log-weights
    child_logs: np.ndarray  # (levels, paths)
    chances: np.ndarray  # (levels, paths): first the children's weights, and then their chances
    trail: np.ndarray  # (K, paths): the children that survived


def new_lists(size: int, side: int, keep: int) -> Lists:
    # The least chances and rounding may let a few more than `keep` survive.
    paths = padded(keep + keep // 64 + 3)
    return Lists(
        means=aligned_zeros(2, paths, padded(size)),
        centres=aligned_zeros(paths),
        path_logs=aligned_zeros(paths),
        child_logs=aligned_zeros(side, paths),
        chances=aligned_zeros(side, paths),
        trail=np.zeros((size, paths), np.int32),
    )


@helper
def _weigh_children(lists: Lists, count: int, precision: float, penalties: np.ndarray) -> float:
    """Fill in the children's log-weights and weights, relative to the heaviest. Returns their total weight."""
    side, paths = lists.child_logs.shape
    centres = address(lists.centres)
    path_logs = address(lists.path_logs)
    child_logs = address(lists.child_logs)
    weights = address(lists.chances)
    for spare in range(count, min(count + LANES, paths)):
        lists.path_logs[spare] = _NO_PATH
        lists.centres[spare] = 0
    heaviest = splat(_NO_PATH)
    for index in range(side):
        value = index - (side - 1) / 2
        for at in range(0, count, LANES):
            error = value - load(centres, at)
            logs = load(path_logs, at) - add_product(penalties[index], precision * error, error)
            store(child_logs, index * paths + at, logs)
            heaviest = maximum(heaviest, logs)
    top = lane_max(heaviest)
    total = splat(0.0)
    for index in range(side):
        for at in range(index * paths, index * paths + count, LANES):
            logs = load(child_logs, at) - top
            weight = exp(logs)
            store(child_logs, at, logs)
            store(weights, at, weight)
            total = total + weight
    return lane_sum(total)


@helper
def _gain(lists: Lists, count: int, keep: int, total: float) -> float:
    """A c at which the sum of min(1, c w) nearly reaches `keep`. That is concave in c, so Newton's steps stay below."""
    side, paths = lists.chances.shape
    weights = address(lists.chances)
    gain = keep / total
    most = _MOST_GAIN * gain
    while gain < most:
        certain = splat(0.0)
        others = splat(0.0)
        for index in range(side):
            for at in range(index * paths, index * paths + count, LANES):
                chance = load(weights, at) * gain
                certain = certain + where_positive(chance - 1.0, 1.0, 0.0)
                others = others + where_positive(chance - 1.0, 0.0, chance)
        if lane_sum(certain + others) >= _FULL_ENOUGH * keep:
            break
        gain *= (keep - lane_sum(certain)) / lane_sum(others)
    return min(gain, most)


@helper
def _set_chances(lists: Lists, count: int, gain: float) -> None:
    """Give each child its chance in ticks, and the log-weight that it has if it survives."""
    side, paths = lists.chances.shape
    child_logs = address(lists.child_logs)
    chances = address(lists.chances)
    log_gain = math.log(gain)
    for index in range(side):
        for at in range(index * paths, index * paths + count, LANES):
            logs = load(child_logs, at)
            log_chance = minimum(maximum(logs + log_gain, _LEAST_LOG_CHANCE), 0.0)
            store(chances, at, minimum(exp(log_chance), 1.0) * _CERTAIN)
            store(child_logs, at, logs - log_chance)


@helper
def _draw_survivors(
    chances: np.ndarray, count: int, sent_parent: int, sent_index: int, word: int, survivors: np.ndarray
) -> tuple[int, int]:
    """Fill `survivors`, with one tooth of the comb anywhere on the sent child. Returns their number and its place."""
    side = len(chances)
    before = 0
    for index in range(side):
        for parent in range(sent_parent + (index < sent_index)):
            before += int(chances[index, parent])
    tooth = before + word % int(chances[sent_index, sent_parent])
    ticks = (_CERTAIN - 1 - tooth) & (_CERTAIN - 1)
    sent_place = (ticks + before) >> _TICK_BITS
    last = len(survivors) - 1
    for parent in range(count):
        for index in range(side):
            # The next child takes this place, unless this one's ticks carry the sum past a tooth.
            survivors[np.uint64(min(ticks >> _TICK_BITS, last))] = parent * side + index
            ticks += int(chances[np.uint64(index), np.uint64(parent)])
    return min(ticks >> _TICK_BITS, last), sent_place


@helper
def _extend_paths(tree: Tree, lists: Lists, level: int, count: int, bits: int) -> None:
    """Make the surviving children of this level the paths. A child's level takes the lowest `bits` of its number."""
    size, side = tree.penalty.shape
    paths, width = lists.means.shape[1:]
    old = address(lists.means) + level % 2 * paths * width
    new = address(lists.means) + (1 - level % 2) * paths * width
    influence = address(tree.influence) + level * width
    child_logs = address(lists.child_logs)
    path_logs = address(lists.path_logs)
    centres = address(lists.centres)
    survivors = lists.trail[level]
    outer = np.float32((side - 1) / 2)
    following = min(level + 1, size - 1)
    for path in range(count):
        parent = survivors[path] >> bits
        index = survivors[path] & (side - 1)
        error = np.float32(index) - outer - old[parent * width + level]
        path_logs[path] = child_logs[index * paths + parent]
        centres[path] = old[parent * width + following] + error * influence[following]
        for at in range(following // LANES * LANES, width, LANES):
            store(new, path * width + at, add_product(load(old, parent * width + at), error, load(influence, at)))


@helper
def _add_leaves(order: np.ndarray, lists: Lists, count: int, bits: int, joint: np.ndarray) -> None:
    users, side, _ = joint.shape
    weights = np.empty(count)
    ancestors = np.empty(count, np.uint32)
    total = 0.0
    for leaf in range(count):
        weights[leaf] = math.exp(np.float64(lists.path_logs[leaf]))
        total += weights[leaf]
        ancestors[leaf] = leaf
    indices = np.empty((2 * users, count), np.uint8)
    for level in range(2 * users - 1, -1, -1):
        survivors = lists.trail[level]
        component = indices[order[level]]
        for leaf in range(count):
            child = survivors[ancestors[leaf]]
            component[leaf] = child & (side - 1)
            ancestors[leaf] = child >> bits
    for leaf in range(count):
        share = weights[leaf] / total
        for user in range(users):
            joint[user, indices[user, leaf], indices[users + user, leaf]] += share


@kernel
def sample_list(
    tree: Tree,
    mean: np.ndarray,
    penalties: np.ndarray,
    coldness: float,
    keep: int,
    sent: np.ndarray,
    words: np.ndarray,
    lists: Lists,
    joint: np.ndarray,
) -> None:
    """Add the list's posterior of each user's two levels to `joint` (Nt, levels, levels).

    `penalties` (K, levels) stand in for the tree's own, times `coldness`. `words` has a random number for each level.
    """
    size, side = penalties.shape
    bits = round(math.log2(side))
    for level in range(size):
        lists.means[0, 0, level] = mean[tree.order[level]]
    lists.centres[0] = lists.means[0, 0, 0]
    lists.path_logs[0] = 0
    count = 1
    sent_path = 0
    for level in range(size):
        component = tree.order[level]
        total = _weigh_children(lists, count, coldness * tree.precision[level], penalties[component])
        _set_chances(lists, count, _gain(lists, count, keep, total))
        count, sent_path = _draw_survivors(
            lists.chances, count, sent_path, sent[component], words[level], lists.trail[level]
        )
        _extend_paths(tree, lists, level, count, bits)
    _add_leaves(tree.order, lists, count, bits, joint)

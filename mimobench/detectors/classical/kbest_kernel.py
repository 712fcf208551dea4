"""K-best search of a tree. A survivor is a row of the means of the components still to come, and a trail back."""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.common import side_by_side
from mimobench.detectors.classical.ordering_kernel import (
    Ordering,
    new_ordering,
    order_channel,
    order_with_priors,
    place_means,
)
from mimobench.detectors.classical.tree import Tree
from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import (
    LANES,
    Pointer,
    add_product,
    address,
    aligned_zeros,
    helper,
    lane_max,
    lane_sum,
    lanes_below,
    load,
    lowest_bit,
    maximum,
    padded,
    splat,
    store,
    where_positive,
)
from mimobench.kernels.systems import expand_gram, take_channel
from mimobench.signal.qam import Qam

_UNUSED = 1e30
_PARENT_BITS = 20
_PARENT = (1 << _PARENT_BITS) - 1


@helper
def _threshold(costs: Pointer, count: int, keep: int) -> np.float32:
    """A value below which `keep` of the costs lie, or a few more if they tie."""
    largest, negated_least = splat(0.0), splat(-_UNUSED)
    for at in range(0, count, LANES):
        largest = maximum(largest, where_positive(_UNUSED / 2 - load(costs, at), load(costs, at), 0.0))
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


def _new_survivors(tree: Tree, keep: int) -> Survivors:
    (size, side), room = tree.penalty.shape, padded(keep)
    trail = np.zeros((size + side, room + 1), np.int32)  # the spare rows take the overflow of ties
    return Survivors(aligned_zeros(2, keep, tree.influence.shape[1]), aligned_zeros(2 + side, room), trail)


@helper
def _search(tree: Tree, survivors: Survivors) -> int:
    """From the means in the first row. Returns how many leaves there are."""
    (size, side), (_, keep, width), work = tree.penalty.shape, survivors.rows.shape, survivors.work
    spent, centres, costs = address(work[0]), address(work[1]), address(work[2:])
    old, new, alive, outer = address(survivors.rows[0]), address(survivors.rows[1]), 1, np.float32((side - 1) / 2)
    trail, spent[0] = survivors.trail.reshape(-1), 0
    for level in range(size):
        span, chosen = -(-alive // LANES) * LANES, trail[level * survivors.trail.shape[1] :]
        for parent in range(alive):
            centres[parent] = old[parent * width + level]
        for parent in range(alive, span):
            centres[parent], spent[parent] = 0, _UNUSED
        for index in range(side):
            for at in range(0, span, LANES):
                error, before = (index - outer) - load(centres, at), load(spent, at) + tree.penalty[level, index]
                store(costs, index * span + at, add_product(before, error * tree.precision[level], error))
        limit = _threshold(costs, side * span, keep) if side * alive > keep else np.float32(_UNUSED / 2)
        count = np.uintp(0)
        for index in range(side):
            for at in range(0, span, LANES):
                below = lanes_below(load(costs, index * span + at), limit)
                while below:
                    chosen[count] = index << _PARENT_BITS | at + lowest_bit(below)
                    count, below = count + np.uintp(1), below & below - 1
        alive, influence = max(1, min(int(np.intp(count)), keep)), address(tree.influence) + level * width
        first = (level + 1) // LANES * LANES
        for child in range(alive):
            index, parent = chosen[np.uintp(child)] >> _PARENT_BITS, chosen[np.uintp(child)] & _PARENT
            spent[child], error = costs[index * span + parent], splat(np.float32(index) - outer - centres[parent])
            for at in range(first, width, LANES):
                store(new, child * width + at, add_product(load(old, parent * width + at), error, load(influence, at)))
        old, new = new, old
    return alive


@helper
def _read_best(tree: Tree, survivors: Survivors, alive: int, out: np.ndarray) -> None:
    leaf = np.argmin(survivors.work[0, :alive])
    for level in range(len(out) - 1, -1, -1):
        step = survivors.trail[level, leaf]
        out[tree.order[level]], leaf = (step >> _PARENT_BITS) - (tree.penalty.shape[1] - 1) / 2, step & _PARENT


@helper
def _weigh(tree: Tree, survivors: Survivors, alive: int, coldness: float, out: np.ndarray) -> None:
    """Each level's share (K, levels) of the leaves' weights exp(-coldness cost), handed down from leaf to root."""
    spent, own, parents = survivors.work[0], survivors.work[1], survivors.work[2]
    least, total = spent[:alive].min(), 0.0
    own.fill(0)
    for leaf in range(alive):
        own[leaf] = np.exp(max(coldness * (least - spent[leaf]), -60.0))
        total += own[leaf]
    for level in range(len(out) - 1, -1, -1):
        shares, steps = out[tree.order[level]], survivors.trail[level]
        parents.fill(0)
        for node in range(survivors.rows.shape[1]):
            if own[node] > 0:
                shares[steps[node] >> _PARENT_BITS] += own[node] / total
                parents[steps[node] & _PARENT] += own[node]
        own, parents = parents, own


@kernel
def _search_one(tree: Tree, survivors: Survivors, out: np.ndarray) -> None:
    _read_best(tree, survivors, _search(tree, survivors), out)


def best_of_k(tree: Tree, mean: np.ndarray, keep: int) -> np.ndarray:
    """The best leaf found by keeping `keep` nodes at every level."""
    survivors, out = _new_survivors(tree, keep), np.empty_like(mean)
    survivors.rows[0, 0, : len(mean)] = mean[tree.order]
    _search_one(tree, survivors, out)
    return out


@kernel
def _search_all(
    ordering: Ordering,
    survivors: Survivors,
    H: np.ndarray,
    y: np.ndarray,
    noise_var: float,
    spacing: float,
    gram: np.ndarray,
    priors: np.ndarray,
    doubtful: np.ndarray,
    best: np.ndarray,
    shares: np.ndarray,
) -> None:
    for channel in range(len(H)):
        if priors.size:
            take_channel(ordering.systems, address(H[channel]))
            expand_gram(ordering.systems, gram)
        else:
            doubtful[channel] = not order_channel(ordering, address(H[channel]), noise_var, False)
        for vector in range(y.shape[1]):
            if priors.size:
                ordering.priors[:] = priors[channel, vector]
                doubtful[channel, vector] = not order_with_priors(ordering, gram)
            if doubtful[channel, vector]:
                continue
            place_means(ordering, address(y[channel, vector]), spacing, address(survivors.rows))
            alive = _search(ordering.tree, survivors)
            _read_best(ordering.tree, survivors, alive, best[channel, vector])
            if shares.size:
                _weigh(ordering.tree, survivors, alive, spacing**2 / max(noise_var, 1e-30), shares[channel, vector])


def compiled_kbest(
    H: np.ndarray, y: np.ndarray, noise_var: float, qam: Qam, keep: int, soft: bool, priors: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """Which vectors (C, V) are doubtful, the best leaves (C, V, K), and with `soft` the levels' probabilities.

    `priors` (C, V, 2, K) has a load and a shift for each component of each vector, in place of the MMSE load.
    """
    ordering, doubtful, shape = (
        new_ordering(H.shape[1], H.shape[2], qam.side),
        np.empty(y.shape[:2], bool),
        (*y.shape[:2], 2 * H.shape[2]),
    )
    best, shares = np.zeros(shape, np.float32), np.zeros((*shape, qam.side * soft), np.float32)
    if priors is None:
        priors = np.zeros((0, 0, 2, 0), np.float32)
    else:
        alternating = priors.reshape(*shape[:2], 2, 2, -1).swapaxes(3, 4).reshape(priors.shape)
        priors = np.ascontiguousarray(alternating / [[1], [qam.spacing]], np.float32)
    survivors, gram = _new_survivors(ordering.tree, keep), aligned_zeros(*ordering.inverse.shape)
    _search_all(ordering, survivors, H, y, float(noise_var), qam.spacing, gram, priors, doubtful, best, shares)
    return doubtful, side_by_side(best) * qam.spacing, side_by_side(shares)

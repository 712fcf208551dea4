"""K-best search of a tree. A survivor is a row of the means of the components still to come, and a trail back."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.common import alternating, side_by_side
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
from mimobench.kernels.systems import expand_gram, take_channel
from mimobench.signal.qam import Qam

_UNUSED = 1e30
_PARENT_BITS = 20
_PARENT = (1 << _PARENT_BITS) - 1


class Counted(Enum):
    """The paths whose weights a search adds up, for soft outputs."""

    NOTHING = auto()
    LEAVES = auto()
    ALL_PATHS = auto()  # the pruned ones too


class SearchPlan(NamedTuple):
    keep: int
    counted: Counted = Counted.NOTHING
    doubt: float = 0.0  # with all paths counted, the share of the probability that is left as it was at the root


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
    # The weights of the children that each level prunes, relative to the cheapest of them.
    pruned_by_parent: np.ndarray  # (K, padded k)
    pruned_by_level: np.ndarray  # (K, levels)
    cheapest_pruned: np.ndarray  # (K,): that child's cost


def _new_survivors(tree: Tree, keep: int) -> Survivors:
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
    costs = address(survivors.work[2:])
    by_parent = address(survivors.pruned_by_parent[level])
    side = survivors.pruned_by_level.shape[1]
    negated_least = splat(-_UNUSED)
    for at in range(0, side * span, LANES):
        negated_least = maximum(negated_least, 0.0 - load(costs, at))
    least = -lane_max(negated_least)
    survivors.cheapest_pruned[level] = least
    survivors.pruned_by_parent[level].fill(0)
    for index in range(side):
        total = splat(0.0)
        for at in range(0, span, LANES):
            cost = load(costs, index * span + at)
            weight = where_positive(_UNUSED / 2 - cost, exp(minimum(0.0, (least - cost) * coldness)), 0.0)
            store(by_parent, at, load(by_parent, at) + weight)
            total = total + weight
        survivors.pruned_by_level[level, index] = lane_sum(total)


@helper
def _search(tree: Tree, survivors: Survivors, coldness: float) -> int:
    """From the means in the first row. Returns how many leaves there are.

    With a `coldness` above zero, each pruned child is noted with the weight exp(-coldness cost).
    """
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
            costs[index * span + parent] = _UNUSED
            for at in range(first, width, LANES):
                store(new, child * width + at, add_product(load(old, parent * width + at), error, load(influence, at)))
        if coldness > 0:
            _note_pruned(survivors, level, span, coldness)
        old, new = new, old
    return alive


@helper
def _read_best(tree: Tree, survivors: Survivors, alive: int, out: np.ndarray) -> None:
    leaf = np.argmin(survivors.work[0, :alive])
    for level in range(len(out) - 1, -1, -1):
        step = survivors.trail[level, leaf]
        out[tree.order[level]], leaf = (step >> _PARENT_BITS) - (tree.penalty.shape[1] - 1) / 2, step & _PARENT


class Weights(NamedTuple):
    """What the paths of one vector's search weigh, beyond the sums in `Survivors`."""

    guesses: np.ndarray  # (K, levels): each level's probabilities at the root, before any component is decided
    logs: np.ndarray  # (K + 1,): of the weight of each level's cheapest pruned child, and last of the cheapest leaf


@helper
def _weigh_pruned(ordering: Ordering, survivors: Survivors, alive: int, coldness: float, weights: Weights) -> None:
    """Fill `weights`. Paths of different lengths compare once each level's costs are taken relative to the root's."""
    tree = ordering.tree
    size, side = tree.penalty.shape
    constants = 0.0
    for level in range(size):
        component = tree.order[level]
        root_mean = ordering.rows[2, component]
        root_variance = ordering.inverse[component, component]
        guess = weights.guesses[level]
        for index in range(side):
            guess[index] = (index - (side - 1) / 2 - root_mean) ** 2 / root_variance + tree.penalty[level, index]
        least = guess.min()
        for index in range(side):
            guess[index] = np.exp(np.float32(max(coldness * (least - guess[index]), -60.0)))
        total = guess.sum()
        for index in range(side):
            guess[index] /= total
        constants += coldness * least + np.log(np.sqrt(root_variance * tree.precision[level]) / total)
        cheapest = survivors.cheapest_pruned[level]
        weights.logs[level] = constants - coldness * cheapest if cheapest < _UNUSED / 2 else -np.inf
    weights.logs[size] = constants - coldness * survivors.work[0, :alive].min()


@helper
def _share_out(
    tree: Tree, survivors: Survivors, alive: int, coldness: float, weights: Weights, doubt: float, out: np.ndarray
) -> None:
    """Each level's probability (K, levels), from weights that are handed down from the leaves to the root."""
    size, side = tree.penalty.shape
    spent, own, parents = survivors.work[0], survivors.work[1], survivors.work[2]
    least = spent[:alive].min()
    heaviest = weights.logs.max()
    own.fill(0)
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
                shares[steps[node] >> _PARENT_BITS] += own[node]
                parents[steps[node] & _PARENT] += own[node]
        own, parents = parents, own
    ended = 0.0  # the weight of the paths that were pruned before this level
    for level in range(size):
        shares = out[tree.order[level]]
        for index in range(side):
            guess = weights.guesses[level, index]
            shares[index] = (1 - doubt) * (shares[index] + ended * guess) / total + doubt * guess
        ended += np.exp(weights.logs[level] - heaviest) * survivors.pruned_by_level[level].sum()


@kernel
def _search_one(tree: Tree, survivors: Survivors, out: np.ndarray) -> None:
    _read_best(tree, survivors, _search(tree, survivors, 0.0), out)


def best_of_k(tree: Tree, mean: np.ndarray, keep: int) -> np.ndarray:
    """The best leaf found by keeping `keep` nodes at every level."""
    survivors, out = _new_survivors(tree, keep), np.empty_like(mean)
    survivors.rows[0, 0, : len(mean)] = mean[tree.order]
    _search_one(tree, survivors, out)
    return out


@helper
def _add_branch_costs(tree: Tree, costs: np.ndarray) -> None:
    """Add `costs` (K, levels) to the penalties, less a constant that large loads would make too large to carry."""
    for level in range(len(tree.order)):
        penalty = tree.penalty[level]
        constant = penalty.max()
        for index in range(len(penalty)):
            penalty[index] = penalty[index] - constant + costs[tree.order[level], index]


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
    branch_costs: np.ndarray,
    with_pruned: bool,
    doubt: float,
    weights: Weights,
    doubtful: np.ndarray,
    best: np.ndarray,
    shares: np.ndarray,
) -> None:
    coldness = spacing**2 / max(noise_var, 1e-30)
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
            if branch_costs.size:
                _add_branch_costs(ordering.tree, branch_costs[channel, vector])
            place_means(ordering, address(y[channel, vector]), spacing, address(survivors.rows))
            alive = _search(ordering.tree, survivors, coldness if with_pruned else 0.0)
            _read_best(ordering.tree, survivors, alive, best[channel, vector])
            if with_pruned:
                _weigh_pruned(ordering, survivors, alive, coldness, weights)
            if shares.size:
                _share_out(ordering.tree, survivors, alive, coldness, weights, doubt, shares[channel, vector])


def compiled_kbest(
    H: np.ndarray,
    y: np.ndarray,
    noise_var: float,
    qam: Qam,
    plan: SearchPlan,
    priors: np.ndarray | None = None,
    branch_costs: np.ndarray | None = None,
) -> tuple[np.ndarray, ...]:
    """Which vectors (C, V) are doubtful, and the fields of `kbest_search.Searched`.

    `priors` (C, V, 2, K) has a load and a shift for each component of each vector, in place of the MMSE load. With
    them, `branch_costs` (C, V, K, levels) are added to |y - Hx|^2 for each level of a path.
    """
    size = 2 * H.shape[2]
    ordering = new_ordering(H.shape[1], H.shape[2], qam.side)
    survivors = _new_survivors(ordering.tree, plan.keep)
    gram = aligned_zeros(*ordering.inverse.shape)
    # As they stand, the leaves have all the weight.
    weights = Weights(np.zeros((size, qam.side)), np.r_[np.full(size, -np.inf), 0.0])
    doubtful = np.empty(y.shape[:2], bool)
    best = np.zeros((*y.shape[:2], size), np.float32)
    shares = np.zeros((*best.shape, 0 if plan.counted is Counted.NOTHING else qam.side), np.float32)
    if priors is None:
        priors = np.zeros((0, 0, 2, 0), np.float32)
    else:
        scaled = priors / [[1], [qam.spacing]]
        priors = np.ascontiguousarray(alternating(scaled.swapaxes(2, 3)).swapaxes(2, 3))
    if branch_costs is None:
        branch_costs = np.zeros((0, 0, 0, 0), np.float32)
    else:
        branch_costs = alternating(branch_costs / qam.spacing**2)
    problem = (H, y, float(noise_var), qam.spacing, gram, priors, branch_costs)
    weighing = (plan.counted is Counted.ALL_PATHS, float(plan.doubt), weights)
    _search_all(ordering, survivors, *problem, *weighing, doubtful, best, shares)
    return doubtful, side_by_side(best) * qam.spacing, side_by_side(shares)

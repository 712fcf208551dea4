"""K-best search for each vector. `survivors_kernel` has the search, and `path_weights_kernel` its soft outputs."""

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
    take_gram,
)
from mimobench.detectors.classical.path_weights_kernel import Weights, share_out, weigh_pruned
from mimobench.detectors.classical.survivors_kernel import Survivors, new_survivors, read_best, search_tree
from mimobench.detectors.classical.tree import Tree
from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import (
    address,
    helper,
)
from mimobench.signal.qam import Qam


class Counted(Enum):
    """The paths whose weights a search adds up, for soft outputs."""

    NOTHING = auto()
    LEAVES = auto()
    ALL_PATHS = auto()  # the pruned ones too


class SearchPlan(NamedTuple):
    keep: int
    counted: Counted = Counted.NOTHING
    doubt: float = 0.0  # with all paths counted, the share of the probability that is left as it was at the root


@kernel
def _search_one(tree: Tree, survivors: Survivors, out: np.ndarray) -> None:
    read_best(tree, survivors, search_tree(tree, survivors, True), out)


def best_of_k(tree: Tree, mean: np.ndarray, keep: int) -> np.ndarray:
    """The best leaf found by keeping `keep` nodes at every level."""
    survivors, out = new_survivors(tree, keep), np.empty_like(mean)
    survivors.means[: len(mean)] = mean[tree.order]
    _search_one(tree, survivors, out)
    return out


@helper
def _add_branch_costs(tree: Tree, costs: np.ndarray) -> None:
    """Add `costs` (K, levels) to the penalties, less a constant that large loads would make too large to carry."""
    for level in range(len(tree.order)):
        penalty = tree.penalty[level]
        constant = penalty[0]
        for index in range(len(penalty)):
            if penalty[index] > constant:
                constant = penalty[index]
        for index in range(len(penalty)):
            penalty[index] = penalty[index] - constant + costs[tree.order[level], index]


class _Guidance(NamedTuple):
    priors: np.ndarray  # (C, V, 2, K)
    branch_costs: np.ndarray  # (C, V, K, levels), or empty


class _SoftOutput(NamedTuple):
    coldness: float
    with_pruned: bool
    doubt: float
    weights: Weights
    shares: np.ndarray  # (C, V, K, levels)


@helper
def _order_guided(ordering: Ordering, guidance: _Guidance, channel: int, vector: int) -> bool:
    for row in range(2):
        for k in range(ordering.systems.users):
            ordering.priors[row, k] = guidance.priors[channel, vector, row, k]
    sound = order_with_priors(ordering)
    if sound and guidance.branch_costs.size:
        _add_branch_costs(ordering.tree, guidance.branch_costs[channel, vector])
    return sound


@kernel
def _search_all(
    ordering: Ordering,
    survivors: Survivors,
    H: np.ndarray,
    y: np.ndarray,
    noise_var: float,
    spacing: float,
    guidance: _Guidance | None,
    soft: _SoftOutput | None,
    doubtful: np.ndarray,
    best: np.ndarray,
) -> None:
    """numba does not compile the branches for an argument that is None."""
    sound = True
    for channel in range(len(H)):
        if guidance is None:
            sound = order_channel(ordering, address(H[channel]), noise_var, False)
        else:
            take_gram(ordering, address(H[channel]))
        for vector in range(y.shape[1]):
            if guidance is not None:
                sound = _order_guided(ordering, guidance, channel, vector)
            doubtful[channel, vector] = not sound
            if not sound:
                continue
            place_means(ordering, address(y[channel, vector]), spacing, address(survivors.means))
            # Without priors no step has a negative cost, and a decision needs only the cheapest leaf.
            alive = search_tree(ordering.tree, survivors, guidance is None and soft is None)
            read_best(ordering.tree, survivors, alive, best[channel, vector])
            if soft is not None:
                if soft.with_pruned:
                    weigh_pruned(ordering, survivors, alive, soft.coldness, soft.weights)
                shares = soft.shares[channel, vector]
                share_out(ordering.tree, survivors, alive, soft.coldness, soft.weights, soft.doubt, shares)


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
    survivors = new_survivors(ordering.tree, plan.keep, plan.counted is Counted.ALL_PATHS)
    doubtful = np.empty(y.shape[:2], bool)
    best = np.zeros((*y.shape[:2], size), np.float32)
    shares = np.zeros((*best.shape, 0 if plan.counted is Counted.NOTHING else qam.side), np.float32)
    guidance = None
    if priors is not None:
        scaled = priors / [[1], [qam.spacing]]
        priors = np.ascontiguousarray(alternating(scaled.swapaxes(2, 3)).swapaxes(2, 3))
        if branch_costs is None:
            branch_costs = np.zeros((0, 0, 0, 0), np.float32)
        else:
            branch_costs = alternating(branch_costs / qam.spacing**2)
        guidance = _Guidance(priors, branch_costs)
    soft = None
    if plan.counted is not Counted.NOTHING:
        coldness = qam.spacing**2 / max(float(noise_var), 1e-30)
        # As they stand, the leaves have all the weight.
        weights = Weights(np.zeros((size, qam.side)), np.r_[np.full(size, -np.inf), 0.0], np.zeros(size))
        soft = _SoftOutput(coldness, plan.counted is Counted.ALL_PATHS, float(plan.doubt), weights, shares)
    _search_all(ordering, survivors, H, y, float(noise_var), qam.spacing, guidance, soft, doubtful, best)
    return doubtful, side_by_side(best) * qam.spacing, side_by_side(shares)

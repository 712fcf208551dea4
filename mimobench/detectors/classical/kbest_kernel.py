"""K-best search of a tree. A survivor is one row: its decided symbols, then the means of the others."""

import numpy as np

from mimobench.detectors.classical.tree import Tree
from mimobench.kernels.simd import (
    LANES,
    Pointer,
    add_product,
    address,
    aligned_zeros,
    helper,
    kernel,
    lane_max,
    lane_sum,
    load,
    maximum,
    padded,
    splat,
    store,
    where_positive,
)

_UNUSED = 1e30
_PARENT_BITS = 20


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


@kernel
def _search(tree: Tree, means: np.ndarray, keep: int, rows: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    (size, side), width, room = tree.penalty.shape, rows.shape[2], work.shape[1]
    outer, chosen = (side - 1) / 2, np.empty(side * room + 1, np.int32)
    spent, centres, costs = address(work[0]), address(work[1]), address(work[2:])
    for vector in range(len(means)):
        old, new, alive = address(rows[0]), address(rows[1]), 1
        spent[0] = 0
        for level in range(size):
            old[level] = means[vector, tree.order[level]]
        for level in range(size):
            span = -(-alive // LANES) * LANES
            for parent in range(alive):
                centres[parent] = old[parent * width + level]
            for parent in range(alive, span):
                centres[parent], spent[parent] = 0, _UNUSED
            for index in range(side):
                for at in range(0, span, LANES):
                    error, before = (index - outer) - load(centres, at), load(spent, at) + tree.penalty[level, index]
                    store(costs, index * span + at, add_product(before, error * tree.precision[level], error))
            limit = _threshold(costs, side * span, keep) if side * alive > keep else _UNUSED / 2
            count = 0
            for index in range(side):
                for parent in range(alive):
                    chosen[np.uintp(count)] = index << _PARENT_BITS | parent
                    count += costs[index * span + parent] < limit
            alive, influence = max(1, min(count, keep)), address(tree.influence[level])
            for child in range(alive):
                index, parent = chosen[child] >> _PARENT_BITS, chosen[child] & ((1 << _PARENT_BITS) - 1)
                spent[child], error = costs[index * span + parent], splat(index - outer - centres[parent])
                for at in range(0, width, LANES):
                    store(
                        new, child * width + at, add_product(load(old, parent * width + at), error, load(influence, at))
                    )
            old, new = new, old
        best = np.argmin(work[0, :alive])
        for level in range(size):
            out[vector, tree.order[level]] = np.rint(old[best * width + level] + outer) - outer


def best_of_k(tree: Tree, means: np.ndarray, keep: int) -> np.ndarray:
    """For each row of `means` (V, K), the best leaf found by keeping `keep` nodes at every level."""
    rows, work = aligned_zeros(2, keep, tree.influence.shape[1]), aligned_zeros(2 + tree.penalty.shape[1], padded(keep))
    out = np.empty_like(means)
    _search(tree, means, keep, rows, work, out)
    return out

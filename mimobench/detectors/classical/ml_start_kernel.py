"""The first stage of `ml`, for many vectors in one call. It ends most searches.

Loads and order only decide how long a search takes, so here they are chosen in single precision, by the rules of
`tree.fit_loads` and `tree.grow`. The tree that the proof rests on comes from a new factorisation in double precision.
"""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.ml_kernel import Walk, new_walk, walk_on
from mimobench.detectors.classical.tree import (
    LOAD_HEAT,
    MOST_NOISE,
    ORDER_HEAT,
    Tree,
    load_change,
    new_tree,
    vectorised,
)
from mimobench.kernels.cache import kernel
from mimobench.kernels.products import multiply_row, whole_number
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    absolute,
    add_product,
    address,
    aligned_zeros,
    clear,
    helper,
    load,
    padded,
    splat,
    store,
    where_positive,
)

_ROWS_AT_ONCE = 4
_VARIANCES, _MEANS, _LOADS, _GUIDE, _SCORES, _COLUMN = range(6)


class Start(NamedTuple):
    tree: Tree
    walk: Walk
    gram: np.ndarray  # (K, K), in double precision
    covariance: np.ndarray  # (K, padded K): the channel's MMSE one
    # With a vector's own loads and decisions, it is less scales[m] columns[m] columns[m]' for each term m.
    columns: np.ndarray  # (2 K + 2, padded K)
    scales: np.ndarray  # (2, 2 K + 2): those, and scratch
    rows: np.ndarray  # (6, padded K): a number for each component
    loads: np.ndarray  # (K,), in double precision as the next three
    factor: np.ndarray  # (K + 3, K)
    terms: np.ndarray  # (2, K + 3), scratch
    mean: np.ndarray  # (K,)


def new_start(size: int, side: int) -> Start:
    tree = new_tree(size, side)
    width = padded(size)
    return Start(
        tree=tree,
        walk=new_walk(tree),
        gram=np.zeros((size, size)),
        covariance=aligned_zeros(size, width),
        columns=aligned_zeros(2 * size + 2, width),
        scales=aligned_zeros(2, 2 * size + 2),
        rows=aligned_zeros(6, width),
        loads=np.zeros(size),
        factor=np.zeros((size + _ROWS_AT_ONCE - 1, size)),
        terms=np.zeros((2, size + _ROWS_AT_ONCE - 1)),
        mean=np.zeros(size),
    )


@helper
def _write_real_form(out: np.ndarray, matrix: np.ndarray) -> None:
    tx = len(matrix)
    for i in range(tx):
        upper = out[i]
        lower = out[tx + i]
        for j in range(np.uintp(tx)):
            later = j + np.uintp(tx)
            upper[j] = lower[later] = matrix[i, j].real
            lower[j] = matrix[i, j].imag
            upper[later] = -matrix[i, j].imag


@vectorised
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@helper
def _downdate(start: Start, count: int, k: int, scale: float, error: float) -> None:
    """Add column k of the covariance so far as term `count`, and move the means by `error` times that column."""
    width = start.rows.shape[1]
    columns = address(start.columns)
    scales = address(start.scales[0])
    factors = address(start.scales[1])
    for earlier in range(count):
        factors[earlier] = -scales[earlier] * columns[earlier * width + k]
    # Its own row of the first covariance joins the sum. The row after that only makes the count even.
    factors[count] = 1
    factors[count + 1] = 0
    for at in range(0, width, LANES):
        store(columns, count * width + at, load(address(start.covariance), k * width + at))
    multiply_row(address(start.rows[_COLUMN]), factors, columns, count + 2 & ~1, width)
    scales[count] = scale
    variances = address(start.rows[_VARIANCES])
    means = address(start.rows[_MEANS])
    for at in range(0, width, LANES):
        column = load(address(start.rows[_COLUMN]), at)
        store(columns, count * width + at, column)
        store(variances, at, add_product(load(variances, at), column * -scale, column))
        store(means, at, add_product(load(means, at), error, column))


@helper
def _fit_loads(start: Start, least: np.ndarray, noise: float) -> int:
    """Returns how many terms the covariance then has."""
    outer = (start.tree.penalty.shape[1] - 1) / 2
    count = whole_number(0)
    for k in range(len(least)):
        variance = float(start.rows[_VARIANCES, k])
        mean = float(start.rows[_MEANS, k])
        change = load_change(variance, mean, least[k] - start.loads[k], outer, LOAD_HEAT * noise)
        if change != 0:
            scale = change / (1 + change * variance)
            _downdate(start, count, k, scale, -scale * mean)
            start.loads[k] = max(start.loads[k] + change, least[k])
            count += 1
        start.rows[_LOADS, k] = start.loads[k]
    return count


@helper
def _decay(cost: Lanes) -> Lanes:
    return 1.0 / (1.0 + cost * (1.0 + cost * (0.5 + cost * (1 / 6 + cost * (1 / 24)))))


@helper
def _choose_order(start: Start, count: int, noise: float) -> None:
    size, side = start.tree.penalty.shape
    outer = (side - 1) / 2
    order = start.tree.order
    scores = address(start.rows[_SCORES])
    for k in range(size):
        order[k] = k
    for level in range(size):
        for at in range(0, size, LANES):
            precision = 1.0 / load(address(start.rows[_VARIANCES]), at)
            score = splat(0.0)
            for offset in range(-1, 2):
                x = load(address(start.rows[_GUIDE]), at) + offset
                error = x - load(address(start.rows[_MEANS]), at)
                cost = precision * error * error + load(address(start.rows[_LOADS]), at) * (outer**2 - x * x)
                score = score + where_positive(absolute(x) - outer, 0.0, _decay(cost * (1 / (ORDER_HEAT * noise))))
            store(scores, at, score)
        best = level
        lowest = scores[order[level]]
        for place in range(level + 1, size):
            own = scores[order[np.uintp(place)]]
            best = place if own < lowest else best
            lowest = min(lowest, own)
        k = order[best]
        order[best] = order[level]
        order[level] = k
        scale = 1 / max(float(start.rows[_VARIANCES, k]), 1e-30)
        _downdate(start, count + level, k, scale, scale * (start.rows[_GUIDE, k] - start.rows[_MEANS, k]))


@vectorised
def _subtract_four(row: np.ndarray, factors: np.ndarray, rows: np.ndarray, first: int) -> None:
    a, b, c, d = factors[first], factors[first + 1], factors[first + 2], factors[first + 3]
    for j in range(len(row)):
        row[j] -= a * rows[first, j] + b * rows[first + 1, j] + c * rows[first + 2, j] + d * rows[first + 3, j]


@helper
def _factor(start: Start, matched: np.ndarray) -> bool:
    """Fill the tree and `mean`, by elimination from the last level up. False if a pivot is not positive.

    Left of its diagonal a finished row has what remains of the loaded Gram matrix, and from there on its influence.
    """
    tree = start.tree
    size, side = tree.penalty.shape
    outer = (side - 1) / 2
    factors = start.terms[0]
    variances = start.terms[1]
    clear(start.mean)
    for level in range(size - 1, -1, -1):
        row = start.factor[level]
        k = tree.order[level]
        source = start.gram[k]
        for j in range(size):
            row[j] = source[np.uintp(tree.order[j])] if j <= level else 0.0
        row[level] += start.loads[k]
        for later in range(np.uintp(level + 1), np.uintp(size)):
            factors[later] = start.factor[later, level] * variances[later]
        for first in range(level + 1, size, _ROWS_AT_ONCE):
            _subtract_four(row, factors, start.factor, first)
        if not row[level] > 0:
            return False
        tree.precision[level] = row[level]
        variances[level] = 1 / row[level]
        row[level] = 1
        pull = 0.0
        for later in range(np.uintp(level), np.uintp(size)):
            if later > level:
                start.factor[later, level] = 0
            tree.influence[level, later] = row[later]
            pull += row[later] * matched[np.uintp(tree.order[later])]
        for later in range(np.uintp(level), np.uintp(size)):
            start.mean[np.uintp(tree.order[later])] += row[later] * pull * variances[level]
        for index in range(side):
            tree.penalty[level, index] = start.loads[k] * (outer**2 - (index - outer) ** 2)
    return True


@helper
def _begin_vector(start: Start, loads: np.ndarray, mmse: np.ndarray, best: np.ndarray) -> float:
    """Returns the best leaf's mean cost for a level, less its penalties, which stands for the noise."""
    size = len(best)
    offset = start.mean
    for k in range(size):
        offset[k] = best[k] - mmse[k]
        start.loads[k] = loads[k]
        start.rows[_VARIANCES, k] = start.covariance[k, k]
        start.rows[_MEANS, k] = mmse[k]
        start.rows[_GUIDE, k] = best[k]
    cost = 0.0
    trace = 0.0
    for k in range(size):
        cost += offset[k] * (_dot(start.gram[k], offset) + loads[k] * offset[k])
        trace += start.gram[k, k]
    # An earlier vector may have left NaN in the row that makes a count even.
    clear(start.columns)
    return max(min(cost, MOST_NOISE * trace) / size, 1e-30)


class Channels(NamedTuple):
    gram: np.ndarray  # (C, Nt, Nt), complex
    covariance: np.ndarray  # likewise, for the loads below
    least: np.ndarray  # (C, K): the least loads
    loads: np.ndarray  # (C, K)
    matched: np.ndarray  # (C, V, K), at the scale of symbols of unit spacing
    mmse: np.ndarray  # (C, V, K), likewise


@kernel
def start_searches(start: Start, channels: Channels, budget: int, best: np.ndarray, counts: np.ndarray) -> None:
    """Improve `best` (C, V, K). `counts` (C, V, 3) gets whether each search ended, its nodes and multiplications."""
    walk = start.walk
    for channel in range(len(best)):
        _write_real_form(start.gram, channels.gram[channel])
        _write_real_form(start.covariance, channels.covariance[channel])
        for vector in range(best.shape[1]):
            own = best[channel, vector]
            matched = channels.matched[channel, vector]
            noise = _begin_vector(start, channels.loads[channel], channels.mmse[channel, vector], own)
            _choose_order(start, _fit_loads(start, channels.least[channel], noise), noise)
            if _factor(start, matched):
                clear(walk.counts)
                counts[channel, vector, 0] = walk_on(start.tree, walk, start.mean, budget, start.gram, matched, own)
                counts[channel, vector, 1] = walk.counts[1]
                counts[channel, vector, 2] = walk.counts[2]

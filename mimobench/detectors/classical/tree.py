"""The detection problem as a tree, for K-best and the sphere decoder.

Symbols are scaled to unit spacing, so the levels run from -a to a. For any loads lam >= 0, up to a constant,

    |y - Hx|^2 = (x - mean)' (G + diag lam) (x - mean) + sum_k lam_k (a^2 - x_k^2).

Deciding the components in some order splits this into one non-negative cost for each.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import aligned_zeros, helper, padded
from mimobench.signal.qam import Qam

vectorised = partial(helper, fastmath={"contract", "reassoc"})
_LEAST_LOAD = 1e-8
# A user's real and imaginary parts have equal variances; rounding must not decide which comes first.
TIE_BREAK = 1e-9
# The heats of the sphere decoder's loads and order, in units of the noise. They were tuned on training draws.
LOAD_HEAT = 1.3
ORDER_HEAT = 10.0
# Relative to a column's power. Past this, large loads would feed the estimate that made them large.
MOST_NOISE = 0.15


class Tree(NamedTuple):
    """Level l decides component order[l], at the cost precision[l] (x - mean)^2 + penalty[l, x]."""

    order: np.ndarray
    precision: np.ndarray
    penalty: np.ndarray  # (K, levels)
    influence: np.ndarray  # (K, padded K): how the error at a level moves the means of it and the later ones


def new_tree(users: int, side: int) -> Tree:
    shapes = [(users,), (users, side), (users, padded(users))]
    return Tree(np.zeros(users, np.int64), *(aligned_zeros(*shape) for shape in shapes))


def least_loads(powers: np.ndarray) -> np.ndarray:
    """Just enough to keep a singular matrix invertible, for the diagonals (..., K) of Gram matrices."""
    return _LEAST_LOAD * np.maximum(powers, _LEAST_LOAD * powers.max(-1, keepdims=True) + 1e-20)


@helper
def _indices(size: int) -> np.ndarray:
    """`np.arange`, which is slow to compile."""
    indices = np.empty(size, np.int64)
    for index in range(size):
        indices[index] = index
    return indices


@vectorised
def _subtract_outer(matrix: np.ndarray, vector: np.ndarray, scale: float, rows: np.ndarray) -> None:
    for row in rows:
        factor, line = scale * vector[row], matrix[row]
        for column in range(len(vector)):
            line[column] -= factor * vector[column]


@vectorised
def _add_two_outers(matrix: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """matrix += left' right, for two rows of each: half the memory traffic of adding them in turn."""
    top, bottom = right[0], right[1]
    for row in range(len(matrix)):
        first, second, line = left[0, row], left[1, row], matrix[row]
        for column in range(len(line)):
            line[column] += first * top[column] + second * bottom[column]


@kernel
def real_gram(H: np.ndarray) -> np.ndarray:
    """H'H in real form and double precision, for a complex H (Nr, Nt)."""
    tx = H.shape[1]
    gram, rows = np.zeros((2 * tx, 2 * tx)), np.empty((2, 2 * tx))
    for antenna in range(len(H)):
        for user in range(tx):
            rows[0, user] = rows[1, tx + user] = H[antenna, user].real
            rows[1, user], rows[0, tx + user] = H[antenna, user].imag, -H[antenna, user].imag
        _add_two_outers(gram[:tx], rows, rows)
    for row in range(tx):
        for column in range(tx):
            gram[tx + row, column], gram[tx + row, tx + column] = -gram[row, tx + column], gram[row, column]
    return gram


@kernel
def loaded_inverse(gram: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """(gram + diag loads)^-1, by the sweep operator on two pivots at a time."""
    size = len(loads)
    matrix, pivots, scaled = gram.copy(), np.empty((2, size)), np.empty((2, size))
    for k in range(size):
        matrix[k, k] += loads[k]
    for k in range(0, size, 2):
        # The second pivot is eliminated from the first's result: inverting the 2 x 2 block at once is unstable.
        first = 1 / matrix[k, k]
        link = matrix[k, k + 1] * first
        second = 1 / (matrix[k + 1, k + 1] - link * matrix[k, k + 1])
        for j in range(size):
            top, bottom = matrix[k, j], matrix[k + 1, j] - link * matrix[k, j]
            pivots[0, j], pivots[1, j], scaled[0, j], scaled[1, j] = -top, -bottom, top * first, bottom * second
        _add_two_outers(matrix, pivots, scaled)
        for j in range(size):
            matrix[k, j] = matrix[j, k] = scaled[0, j] - link * scaled[1, j]
            matrix[k + 1, j] = matrix[j, k + 1] = scaled[1, j]
        matrix[k, k], matrix[k + 1, k + 1] = -first - link * link * second, -second
        matrix[k, k + 1] = matrix[k + 1, k] = link * second
    for k in range(size):
        for j in range(size):
            matrix[k, j] = -matrix[k, j]
    return matrix


@helper
def load_change(variance: float, mean: float, least_change: float, outer: float, heat: float) -> float:
    """One component's step in `fit_loads`. It is 0 if it would barely move either the level or the bound."""
    pull = (mean / variance) ** 2
    wanted = 2 * outer**2 / (heat + math.sqrt(heat**2 + 4 * pull * outer**2) + 1e-300)
    change = max(1 / wanted - 1 / variance, least_change, -0.99 / variance)
    return change if abs(change) * (variance + outer**2 / heat / 10) > 0.02 else 0.0


@kernel
def fit_loads(
    covariance: np.ndarray,
    mean: np.ndarray,
    loads: np.ndarray,
    least: np.ndarray,
    outer: float,
    heat: float,
) -> None:
    """Make one sweep towards the loads that make the tree small; the first three arguments follow.

    A load narrows its level and loosens the bound at the root. Coordinate ascent on (that bound + heat log det)
    balances the two: it ends where mean^2 + heat variance = a^2 for each loaded component.
    """
    size = len(loads)
    column = np.empty(size)
    rows = _indices(size)
    for k in range(size):
        variance = covariance[k, k]
        change = load_change(variance, mean[k], least[k] - loads[k], outer, heat)
        if change != 0:
            scale, moved = change / (1 + change * variance), mean[k]
            for j in range(size):
                column[j] = covariance[k, j]
                mean[j] -= scale * moved * column[j]
            _subtract_outer(covariance, column, scale, rows)
            loads[k] += change


@kernel
def grow(
    tree: Tree, covariance: np.ndarray, loads: np.ndarray, mean: np.ndarray, guide: np.ndarray, heat: float
) -> None:
    """Order the components and fill `tree`. `covariance` is used up.

    With no `heat` the order is V-BLAST's. With it, the next component is the one with the fewest cheap branches,
    given that those before it equal `guide`.
    """
    size, side = tree.penalty.shape
    outer, left, columns, mean = (side - 1) / 2, _indices(size), np.empty((size, size)), mean.copy()
    for level in range(size):
        best, best_score = level, math.inf
        for place in range(level, size):
            k = left[place]
            score = covariance[k, k] * (1 + TIE_BREAK * k)
            if heat > 0:
                score, precision = 0.0, 1 / score
                for x in (guide[k] - 1, guide[k], guide[k] + 1):
                    cost = (precision * (x - mean[k]) ** 2 + loads[k] * (outer**2 - x * x)) / heat
                    score += _decay(cost) if abs(x) <= outer else 0.0
            if score < best_score:
                best, best_score = place, score
        left[level], left[best] = left[best], left[level]
        k, column = left[level], columns[level]
        precision, error = 1 / max(covariance[k, k], 1e-30), guide[k] - mean[k]
        for j in range(size):
            column[j] = covariance[k, j]
            mean[j] += column[j] * precision * error
        _subtract_outer(covariance, column, precision, left[level + 1 :])
        tree.order[level], tree.precision[level] = k, precision
        for index in range(side):
            tree.penalty[level, index] = loads[k] * (outer**2 - (index - outer) ** 2)
    for level in range(size):
        precision = 1 / max(columns[level, left[level]], 1e-30)
        for later in range(size):
            tree.influence[level, later] = columns[level, left[later]] * precision if later >= level else 0.0


@vectorised
def _decay(cost: float) -> float:
    """Close enough to e^-cost for a heuristic, and much quicker."""
    return 1 / (1 + cost * (1 + cost * (0.5 + cost * (1 / 6 + cost / 24))))


class ChannelTree:
    """What the vectors of one channel share: the MMSE covariance, and the tree in V-BLAST's order."""

    def __init__(self, H: np.ndarray, noise_var: float, side: int) -> None:
        self._conjugate = H.conj()
        self.gram, self.side, self.spacing = real_gram(H), side, Qam(side * side).spacing
        self.least = least_loads(self.gram.diagonal())
        self.loads = np.maximum(self.least, noise_var)
        self.covariance = loaded_inverse(self.gram, self.loads)

    def matched(self, y: np.ndarray) -> np.ndarray:
        """H'y (V, K), at the scale of symbols of unit spacing."""
        product = y @ self._conjugate
        return np.concatenate([product.real, product.imag], 1) / self.spacing

    @cached_property
    def tree(self) -> Tree:
        tree, unused = new_tree(len(self.gram), self.side), np.zeros(len(self.gram))
        grow(tree, self.covariance.copy(), self.loads, unused, unused, 0.0)
        return tree

"""The tree of `tree`, in V-BLAST's order, quickly and in single precision, for a channel that is used few times."""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.tree import Tree, new_tree
from mimobench.kernels.products import LINEAR, Product, multiply, multiply_row, whole_number
from mimobench.kernels.shuffles import times_i
from mimobench.kernels.simd import (
    LANES,
    Pointer,
    add_product,
    address,
    aligned_zeros,
    helper,
    lane_max,
    lanes_below,
    load,
    lowest_bit,
    maximum,
    splat,
    store,
    subtract_product,
)
from mimobench.kernels.systems import Systems, expand_gram, new_systems, place_matched, take_channel

# The elimination subtracts variances from one another, so it has fewer digits to spare than a factorisation.
_MAX_INFLATION = 2e3
# The update adds 2 to the reciprocal of a pivot, which a large pivot would not survive.
_MAX_POWER = 1e2
_DECIDED = 1e30
_TIE = 1e-5
_PIVOTS = 8


class Ordering(NamedTuple):
    """Components are numbered with real and imaginary parts alternating."""

    systems: Systems
    tree: Tree
    gram: np.ndarray  # (K, padded K): H'H
    inverse: np.ndarray  # (K, padded K): (H'H + diag lam)^-1
    columns: np.ndarray  # (K + 1, padded K): of the covariance at each level
    pivots: np.ndarray  # (2, _PIVOTS, padded K), scratch
    rows: np.ndarray  # (4, padded K), scratch
    matched: np.ndarray  # (K, lanes), of which the first lane is used
    priors: np.ndarray  # (2, K): each component's load lam and shift g. The means solve (G + diag lam) m = H'y + g


def new_ordering(rx: int, tx: int, side: int) -> Ordering:
    systems = new_systems(rx, tx)
    users = 2 * tx
    width = systems.channel.shape[1]
    return Ordering(
        systems=systems,
        tree=new_tree(users, side),
        gram=aligned_zeros(users, width),
        inverse=aligned_zeros(users, width),
        columns=aligned_zeros(users + 1, width),
        pivots=aligned_zeros(2, _PIVOTS, width),
        rows=aligned_zeros(4, width),
        matched=aligned_zeros(users, LANES),
        priors=aligned_zeros(2, users),
    )


@helper
def _turn(out: Pointer, row: Pointer, width: int) -> None:
    """out = i row, for complex entries."""
    for at in range(0, width, LANES):
        store(out, at, times_i(load(row, at)))


@helper
def _invert(ordering: Ordering, step: int) -> bool:
    """The sweep operator, whose updates wait until a few pivots can be applied as one matrix product.

    With a `step` of 2, a user's two parts have one load. An odd row is then i times the one before it, and is not held.
    """
    users, width = ordering.inverse.shape
    matrix = address(ordering.columns)
    pivots = address(ordering.pivots[0])
    scaled = address(ordering.pivots[1])
    loads = ordering.priors[0]
    held = users // step
    for row in range(held):
        for at in range(0, width, LANES):
            store(matrix, row * width + at, load(address(ordering.gram), row * step * width + at))
        matrix[row * (width + step)] += loads[row * step]
    scale = np.float32(0)
    for first in range(0, users, _PIVOTS):
        count = min(_PIVOTS, users - first)
        for own in range(count):
            k = first + own
            pivot = pivots + own * width
            if own % step:
                _turn(pivot, pivots + (own - 1) * width, width)
            else:
                for at in range(0, width, LANES):
                    total = load(matrix, k // step * width + at)
                    for earlier in range(own):
                        total = add_product(total, pivots[earlier * width + k], load(scaled, earlier * width + at))
                    store(pivot, at, total)
                scale = np.float32(-1) / pivot[k]
                # With 1 taken off here, the update writes row and column k too, and leaves 2 too much on the diagonal.
                pivot[k] -= 1
            for at in range(0, width, LANES):
                store(scaled, own * width + at, load(pivot, at) * scale)
        zero = address(ordering.systems.zero)
        multiply(
            Product(
                matrix, pivots, step, width, scaled, held, count, width, zero, 0, matrix, True, whole_number(LINEAR)
            )
        )
    inverse = address(ordering.inverse)
    sound = True
    for k in range(0, users, step):
        for at in range(0, width, LANES):
            store(inverse, k * width + at, 0.0 - load(matrix, k // step * width + at))
        inverse[k * width + k] += 2
        if step == 2:
            inverse[k * width + k + 1] = 0
            _turn(inverse + (k + 1) * width, inverse + k * width, width)
            sound &= loads[k] * inverse[k * width + k] < 0.99
        power = ordering.gram[k, k] + loads[k]
        sound &= 0.5 < inverse[k * width + k] * power < _MAX_INFLATION and power < _MAX_POWER
    return sound


@helper
def _least(variances: Pointer, width: int) -> int:
    negated = splat(-_DECIDED)
    for at in range(0, width, LANES):
        negated = maximum(negated, 0.0 - load(variances, at))
    # The first within rounding of the least, since a user's two parts often tie.
    limit = np.float32(-lane_max(negated) * (1 + _TIE))
    for at in range(0, width, LANES):
        below = lanes_below(load(variances, at), limit)
        if below != 0:
            return at + lowest_bit(below)
    return width - 1


@helper
def take_gram(ordering: Ordering, H: Pointer) -> None:
    take_channel(ordering.systems, H)
    expand_gram(ordering.systems, ordering.gram)


@helper
def invert_channel(ordering: Ordering, H: Pointer, diagonal: float) -> bool:
    """Fill `inverse`, and say whether single precision can vouch for it."""
    take_gram(ordering, H)
    for k in range(ordering.systems.users):
        ordering.priors[0, k] = diagonal
        ordering.priors[1, k] = 0
    return _invert(ordering, whole_number(2))


@helper
def order_channel(ordering: Ordering, H: Pointer, diagonal: float, paired: bool) -> bool:
    """The same, and fill the tree. `paired` keeps each user's parts together."""
    return invert_channel(ordering, H, diagonal) and _grow(ordering, paired)


@helper
def order_with_priors(ordering: Ordering) -> bool:
    """The same for the Gram matrix last taken, with the loads and shifts in `priors`, at the scale of unit spacing."""
    return _invert(ordering, whole_number(1)) and _grow(ordering, False)


@helper
def _grow(ordering: Ordering, paired: bool) -> bool:
    (users, width), tree = ordering.inverse.shape, ordering.tree
    inverse, columns = address(ordering.inverse), address(ordering.columns)
    variances, factors, outer = address(ordering.rows[0]), address(ordering.rows[1]), (tree.penalty.shape[1] - 1) / 2
    spare = address(ordering.rows[3])
    for k in range(width):
        variances[k] = inverse[k * width + k] if k < users else _DECIDED
    for level in range(users):
        k = tree.order[level - 1] ^ 1 if paired and level % 2 else min(_least(variances, width), users - 1)
        for earlier in range(level):
            factors[earlier] = -columns[earlier * width + k] * address(tree.precision)[earlier]
        # Its own row of the inverse joins the sum. The row after that only makes the count even.
        column, factors[level], factors[level + 1] = columns + level * width, 1, 0
        for at in range(0, width, LANES):
            store(column, at, load(inverse, k * width + at))
            store(column, width + at, splat(0.0))
        multiply_row(spare, factors, columns, level + 2 & ~1, width)
        for at in range(0, width, LANES):
            store(column, at, load(spare, at))
        if not column[k] > 0:
            return False
        tree.order[level], tree.precision[level], variances[k] = k, 1 / column[k], _DECIDED
        for at in range(0, width, LANES):
            store(
                variances,
                at,
                subtract_product(load(variances, at), load(column, at) * tree.precision[level], load(column, at)),
            )
    for level in range(users):
        influence, column = address(tree.influence) + level * width, columns + level * width
        precision = tree.precision[level]
        for later in range(np.uintp(level), np.uintp(users)):
            influence[later] = column[tree.order[later]] * precision
        for index in range(tree.penalty.shape[1]):
            lam, g, x = ordering.priors[0, tree.order[level]], ordering.priors[1, tree.order[level]], index - outer
            tree.penalty[level, index] = lam * (outer**2 - x * x) + 2 * (g * x + abs(g) * outer)
    return True


@helper
def place_means(ordering: Ordering, y: Pointer, spacing: float, out: Pointer) -> None:
    """The MMSE estimates in the tree's order, at the scale of symbols of unit spacing."""
    (users, width), matched, mean = ordering.inverse.shape, address(ordering.matched), address(ordering.rows[2])
    place_matched(ordering.systems, y, matched, 0)
    for k in range(users):
        ordering.rows[3, k] = matched[k * LANES] / spacing + ordering.priors[1, k]
    multiply_row(mean, address(ordering.rows[3]), address(ordering.inverse), users, width)
    for level in range(users):
        out[level] = mean[ordering.tree.order[level]]

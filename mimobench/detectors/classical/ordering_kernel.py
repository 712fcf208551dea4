"""The tree of `tree`, in V-BLAST's order, quickly and in single precision, for a channel that is used few times."""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.tree import Tree, new_tree
from mimobench.kernels.products import multiply_row
from mimobench.kernels.simd import (
    LANES,
    Pointer,
    address,
    aligned_zeros,
    clear,
    helper,
    lane_max,
    load,
    maximum,
    splat,
    store,
    subtract_product,
)
from mimobench.kernels.systems import Systems, new_systems, place_matched, take_channel

# The elimination subtracts variances from one another, so it has fewer digits to spare than a factorisation.
_MAX_INFLATION = 2e3
# The update adds 1 to the reciprocal of a pivot, which a large pivot would not survive.
_MAX_POWER = 1e2
_DECIDED = 1e30
_TIE = 1e-5


class Ordering(NamedTuple):
    """Components are numbered with real and imaginary parts alternating."""

    systems: Systems
    tree: Tree
    inverse: np.ndarray  # (K, padded K): (H'H + diagonal I)^-1
    columns: np.ndarray  # (K + 1, padded K): of the covariance at each level
    rows: np.ndarray  # (4, padded K), scratch
    matched: np.ndarray  # (K, lanes), of which the first lane is used
    priors: np.ndarray  # (2, K): each component's load lam and shift g. The means solve (G + diag lam) m = H'y + g


def new_ordering(rx: int, tx: int, side: int) -> Ordering:
    systems, users = new_systems(rx, tx), 2 * tx
    width = systems.channel.shape[1]
    shapes = [(users, width), (users + 1, width), (4, width), (users, LANES), (2, users)]
    return Ordering(systems, new_tree(users, side), *(aligned_zeros(*shape) for shape in shapes))


@helper
def _turn(out: Pointer, row: Pointer, users: int) -> None:
    """out = i row, for complex entries."""
    for at in range(0, users, 2):
        out[at], out[at + 1] = -row[at + 1], row[at]


@helper
def _invert(ordering: Ordering, diagonal: float) -> bool:
    """Gauss-Jordan on the complex matrix, in the even rows. Each odd row is then i times the one before it."""
    users, width = ordering.inverse.shape
    inverse, products = address(ordering.inverse), address(ordering.systems.products)
    turned, powers = address(ordering.rows[0]), address(ordering.rows[1])
    clear(ordering.rows[0])  # the last channel's search left its marks in the padding
    for i in range(0, users, 2):
        upper = products + i * width
        for j in range(0, i + 2, 2):
            real, imag = upper[j] + upper[width + j + 1], upper[width + j] - upper[j + 1]
            inverse[i * width + j] = inverse[j * width + i] = real
            inverse[i * width + j + 1], inverse[j * width + i + 1] = imag, -imag
        powers[i] = inverse[i * width + i] = inverse[i * width + i] + diagonal
    for k in range(0, users, 2):
        pivot, scale = inverse + k * width, 1 / inverse[k * width + k]
        pivot[k], pivot[k + 1] = 1, 0
        for at in range(0, width, LANES):
            store(pivot, at, load(pivot, at) * scale)
        _turn(turned, pivot, users)
        # With 1 added here, the update leaves -(the row's entry) / pivot in column k, with no write of its own.
        pivot[k] += 1
        turned[k + 1] += 1
        for i in range(0, users, 2):
            if i != k:
                row = inverse + i * width
                real, imag = splat(row[k]), splat(row[k + 1])
                for at in range(0, width, LANES):
                    store(
                        row,
                        at,
                        subtract_product(
                            subtract_product(load(row, at), real, load(pivot, at)), imag, load(turned, at)
                        ),
                    )
        pivot[k] = scale
    sound = True
    for i in range(0, users, 2):
        _turn(inverse + (i + 1) * width, inverse + i * width, users)
        sound &= 0.5 < inverse[i * width + i] * powers[i] < _MAX_INFLATION and diagonal * inverse[i * width + i] < 0.99
        sound &= powers[i] < _MAX_POWER
    return sound


@helper
def _invert_real(ordering: Ordering, gram: np.ndarray, loads: np.ndarray) -> bool:
    """The same on the real form, for loads that differ between a user's two parts."""
    (users, width), inverse, sound = ordering.inverse.shape, address(ordering.inverse), True
    for at in range(0, users * width, LANES):
        store(inverse, at, load(address(gram), at))
    for k in range(users):
        inverse[k * width + k] += loads[k]
    for k in range(users):
        pivot, scale = inverse + k * width, 1 / inverse[k * width + k]
        for at in range(0, width, LANES):
            store(pivot, at, load(pivot, at) * scale)
        pivot[k] = 1 + scale
        for i in range(users):
            if i != k:
                row, factor = inverse + i * width, splat(inverse[i * width + k])
                for at in range(0, width, LANES):
                    store(row, at, subtract_product(load(row, at), factor, load(pivot, at)))
        pivot[k] = scale
    for k in range(users):
        sound &= (
            0.5 < inverse[k * width + k] * (gram[k, k] + loads[k]) < _MAX_INFLATION
            and gram[k, k] + loads[k] < _MAX_POWER
        )
    return sound


@helper
def _least(variances: Pointer, width: int) -> int:
    negated = splat(-_DECIDED)
    for at in range(0, width, LANES):
        negated = maximum(negated, 0.0 - load(variances, at))
    # The first within rounding of the least, since a user's two parts often tie.
    limit, index = -lane_max(negated) * (1 + _TIE), 0
    while index < width - 1 and not variances[index] <= limit:
        index += 1
    return index


@helper
def order_channel(ordering: Ordering, H: Pointer, diagonal: float, paired: bool) -> bool:
    """Fill the tree, and say whether single precision can vouch for it. `paired` keeps each user's parts together."""
    take_channel(ordering.systems, H)
    for k in range(ordering.systems.users):
        ordering.priors[0, k] = diagonal
        ordering.priors[1, k] = 0
    return _invert(ordering, diagonal) and _grow(ordering, paired)


@helper
def order_with_priors(ordering: Ordering, gram: np.ndarray) -> bool:
    """The same for the channel last taken, with the loads and shifts in `priors`, at the scale of unit spacing."""
    return _invert_real(ordering, gram, ordering.priors[0]) and _grow(ordering, False)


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
            factors[earlier] = -columns[earlier * width + k] * tree.precision[earlier]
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
        for later in range(level, users):
            influence[later] = column[tree.order[later]] * tree.precision[level]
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

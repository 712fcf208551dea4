"""Ordered successive cancellation: one walk down the tree. `mmse_sic` and `vblast` have the equations."""

import numpy as np

from mimobench.detectors.classical.common import side_by_side
from mimobench.detectors.classical.ordering_kernel import Ordering, new_ordering, order_channel, place_means
from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import LANES, add_product, address, load, splat, store
from mimobench.signal.qam import Qam


@kernel
def _cancel(
    ordering: Ordering,
    H: np.ndarray,
    y: np.ndarray,
    diagonal: float,
    paired: bool,
    spacing: float,
    doubtful: np.ndarray,
    out: np.ndarray,
    variances: np.ndarray,
) -> None:
    tree, (users, width), means = ordering.tree, ordering.inverse.shape, address(ordering.rows[0])
    outer = (tree.penalty.shape[1] - 1) / 2
    for channel in range(len(H)):
        sound = order_channel(ordering, address(H[channel]), diagonal, paired)
        for vector in range(y.shape[1]):
            doubtful[channel, vector] = not sound
            if not sound:
                continue
            place_means(ordering, address(y[channel, vector]), spacing, means)
            estimates, spreads = address(out[channel, vector]), address(variances[channel, vector])
            for level in range(users):
                inverse_gain = tree.precision[level] / (tree.precision[level] - diagonal)
                estimate, k = means[level] * inverse_gain, tree.order[level]
                estimates[k], spreads[k] = estimate * spacing, inverse_gain / tree.precision[level]
                error = splat(min(outer, max(-outer, np.floor(estimate + outer + 0.5) - outer)) - means[level])
                for at in range(level // LANES * LANES, width, LANES):
                    store(
                        means,
                        at,
                        add_product(load(means, at), error, load(address(tree.influence), level * width + at)),
                    )


def compiled_cancellation(
    H: np.ndarray, y: np.ndarray, diagonal: float, paired: bool, qam: Qam
) -> tuple[np.ndarray, ...]:
    """Which vectors (C, V) are doubtful, each component's unbiased estimate, and its variance over the noise's."""
    shape, doubtful = (*y.shape[:2], 2 * H.shape[2]), np.empty(y.shape[:2], bool)
    out, variances = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    _cancel(
        new_ordering(H.shape[1], H.shape[2], qam.side),
        H,
        y,
        float(diagonal),
        paired,
        qam.spacing,
        doubtful,
        out,
        variances,
    )
    return doubtful, side_by_side(out), side_by_side(variances)

"""Which channels of a link from elsewhere are not independent, and so count as one drop in every interval."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mimobench.progress import log

_LEAST_CHANNELS = 32
# Neighbours are alike if their squared correlation passes this, and what nine in ten random pairs have.
_LEAST_LIKENESS = 0.5
# So by chance a tenth of them are at most. They are joined only if this share is.
_LEAST_SHARE = 0.3


def drops_of(H: np.ndarray, stated: np.ndarray | None) -> np.ndarray:
    """Equal matrices are one drop. So are those with one `stated` number, or with none stated, alike neighbours."""
    indices = np.arange(len(H))
    if stated is None:
        partners = np.where(np.r_[False, _alike_neighbours(H)], indices - 1, indices)
    else:
        partners = _first_equal(stated)
    rows = np.ascontiguousarray(H + 0).reshape(len(H), -1)  # adding zero leaves no negative zero
    copies = _first_equal(rows.view(f"V{rows[0].nbytes}").ravel())
    links = coo_array((np.ones(2 * len(H)), (np.tile(indices, 2), np.r_[partners, copies])), (len(H), len(H)))
    count, drops = connected_components(links, directed=False)
    if count < (len(H) if stated is None else len(np.unique(stated))):
        log.warning(
            "Note: the %s channels repeat or follow each other closely, and count as %s independent drops.",
            *(f"{number:,}" for number in (len(H), count)),
        )
    return drops.astype("<i4")


def _first_equal(values: np.ndarray) -> np.ndarray:
    _, firsts, groups = np.unique(values, return_index=True, return_inverse=True)
    return firsts[groups]


def _alike_neighbours(H: np.ndarray) -> np.ndarray:
    """Whether each matrix is like the next, as those of neighbouring subcarriers or moments are."""
    if len(H) < _LEAST_CHANNELS:
        return np.zeros(len(H) - 1, bool)
    directions = (H - H.mean(0)).reshape(len(H), -1)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-30)

    def likeness(rows: np.ndarray) -> np.ndarray:
        return np.abs(np.vecdot(rows[:-1], rows[1:])) ** 2

    by_chance = np.quantile(likeness(np.random.default_rng(0).permutation(directions)), 0.9)
    alike = likeness(directions) > max(_LEAST_LIKENESS, by_chance)
    return alike & (alike.mean() > _LEAST_SHARE)

"""The errors that exact ML is proved to make, even where its search was cut off.

A certified answer is ML's own. An answer with a smaller residual than the sent vector's shows that ML does not choose
the sent vector, and so gets at least one symbol wrong.
"""

import numpy as np

from mimobench.data.blocks import Block
from mimobench.data.recipe import Recipe
from mimobench.scoring.tally import as_rows
from mimobench.signal.qam import Qam

PROVED = ("proved_wrong_vectors", "proved_symbol_errors")
# Residuals that differ by rounding alone prove nothing.
_MARGIN = 1e-9


def with_proofs(
    counts: np.ndarray, recipe: Recipe, block: Block, snr_db: float, decided: np.ndarray, certified: np.ndarray
) -> np.ndarray:
    """`counts` with the columns `PROVED`, for a search's decisions on the first channels of `block`."""
    channels = len(decided)
    sent = block["symbols"][:channels]
    y = block["y"][recipe.snr_db.index(snr_db), :channels]
    H = block["H"][:channels].astype(np.complex128)
    points = Qam(recipe.qam).points

    def residuals(symbols: np.ndarray) -> np.ndarray:
        return np.square(np.abs(y - points[symbols] @ H.mT)).sum(2)

    beats_sent = residuals(decided) < (1 - _MARGIN) * residuals(sent)
    errors = np.where(certified, (decided != sent).sum(2), beats_sent).reshape(len(counts), -1)
    return as_rows(_columns(counts) | dict(zip(PROVED, ((errors > 0).sum(1), errors.sum(1)), strict=True)))


def without_proofs(counts: np.ndarray) -> np.ndarray:
    return as_rows({name: values for name, values in _columns(counts).items() if name not in PROVED})


def has_proofs(counts: np.ndarray) -> bool:
    return set(PROVED) <= set(counts.dtype.names or ())


def proved_errors(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's wrong vectors and symbol errors. With no proofs on file, those of the certified answers alone."""
    if has_proofs(counts):
        return counts["proved_wrong_vectors"], counts["proved_symbol_errors"]
    vectors = np.maximum(counts["wrong_vectors"] - counts["uncertified"], 0)
    return vectors, counts["symbol_errors"] - counts["uncertified_errors"]


def proofs_are_possible(counts: np.ndarray) -> bool:
    if not has_proofs(counts):
        return True
    vectors, symbols = proved_errors(counts)
    within_own = (vectors <= counts["wrong_vectors"]) & (symbols <= counts["symbol_errors"])
    return bool((within_own & (vectors >= 0) & (vectors <= symbols)).all())


def _columns(counts: np.ndarray) -> dict[str, np.ndarray]:
    return {name: counts[name] for name in counts.dtype.names or ()}

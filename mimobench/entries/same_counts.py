"""Whether a replay's counts are the stored ones, but for rounding."""

import math
from dataclasses import replace

import numpy as np

from mimobench.scoring.results.result import Result
from mimobench.scoring.tally import CERTIFICATES, PER_USER

# Rounding differs between processors, and an iterative detector can carry that into a decision.
TOLERANCE_DB = 0.02
_SIGMAS = 3
# These say where the counts lie and what they are out of, so rounding cannot change them.
_EXACT = ("channel", "unit", "codewords")
_PASSED_OVER = (*CERTIFICATES[1:], PER_USER, "llr_scale")
Counts = dict[float, np.ndarray]


def judge(result: Result, found: Counts, whole: list[float], shaken: Counts | None = None) -> str | None:
    """`found` has all the rows of the points in `whole`, and some of each other point's.

    `shaken` has the same rows from inputs that were moved by a few roundings. An iteration that fails to converge, as
    AMP's does, makes whole vectors of those, and is allowed what they are seen to do.
    """
    claimed = result.crossing
    shaken = shaken or found
    if claimed and claimed.bracket and set(claimed.bracket) <= set(whole):
        # On the line through the two points, which still has a crossing if rounding moves it past one of them.
        again, other = (
            replace(claimed, bracket={snr: rows[snr] for snr in claimed.bracket}) for rows in (found, shaken)
        )
        unsteady = min(_SIGMAS * again.paired(other).std(), (claimed.high - claimed.low) / 2)
        if abs(again.on_line - claimed.on_line) > TOLERANCE_DB + unsteady:
            return f"it needs {claimed.snr_db:.3f} dB on file and {again.on_line:.3f} dB in the replay"
    for snr_db, counts in found.items():
        stored = result.counts[snr_db][counts["channel"]]
        for name in stored.dtype.names or ():
            if name in _PASSED_OVER:
                continue
            if name not in (counts.dtype.names or ()):
                return f"it has a column {name}, which the replay does not give"
            if name in _EXACT:
                same = np.array_equal(stored[name], counts[name])
            else:
                same = is_rounding(stored[name], counts[name], _unsteadiness(found, shaken, name))
            if not same:
                return (
                    f"at {snr_db:g} dB, {name} comes to {stored[name].sum():g} on file and "
                    f"{counts[name].sum():g} in the replay of {len(counts)} channels"
                )
    return None


def _unsteadiness(found: Counts, shaken: Counts, column: str) -> float:
    """Over all points, since one block may by chance show none."""
    return math.sqrt(sum(np.square(found[snr][column] - shaken[snr][column], dtype=float).sum() for snr in found))


def is_rounding(stored: np.ndarray, found: np.ndarray, unsteadiness: float) -> bool:
    """Whether the changes add up to little beside the sampling error, or go both ways, as by chance."""
    changes = stored.astype(float) - found
    # A few vectors' worth, for counts that hardly vary; a thousandth, for a mean loss.
    least = 2.0 if found.dtype.kind == "i" else 1e-3 * len(found)
    total = abs(changes.sum())
    error = np.sqrt(len(found)) * found.std(dtype=float)
    by_chance = total <= min(4 * np.sqrt(np.square(changes).sum()), 0.6 * np.abs(changes).sum(), 6 * error)
    return bool(total <= max(error / 2, least, _SIGMAS * unsteadiness) or by_chance)

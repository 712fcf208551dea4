"""Where a curve gets worse as the SNR rises."""

import numpy as np

from mimobench.scoring.measures.base import Measure
from mimobench.scoring.results.curve import Curve
from mimobench.scoring.statistics.paired import in_sigmas

# A rise must be at least this share of the figure's failures, and of its trials.
_LEAST_SHARE_OF_FAILURES = 0.2
_LEAST_SHARE_OF_TRIALS = 1e-4
# Nine units can show this much.
_SIGMAS = 2.9


def rising_points(curve: Curve, measure: Measure) -> list[float]:
    """Those that are significantly worse than the best point below them, on the channels that both were scored on."""
    rising = []
    best: tuple[float, np.ndarray] | None = None
    for snr_db, counts in sorted(curve.counts.items()):
        failures, trials = measure.outcomes(counts, curve.shape)
        share = float(failures.sum() / max(trials.sum(), 1))
        if best is None or share < best[0]:
            best = share, failures
            continue
        rows = min(len(failures), len(best[1]))
        excess = np.bincount(counts["unit"][:rows], failures[:rows] - best[1][:rows])
        matters = share - best[0] > max(_LEAST_SHARE_OF_FAILURES * best[0], _LEAST_SHARE_OF_TRIALS)
        if matters and in_sigmas(excess) > _SIGMAS:
            rising.append(snr_db)
    return rising


def why_it_rises(curve: Curve) -> str | None:
    """A sentence for a curve that gets worse by its own measure, with the likely cause."""
    if not (points := rising_points(curve, curve.goal.measure)):
        return None
    withheld = [str(stage) for stage in curve.recipe.stages if not stage.keeps_ml and not stage.other_users]
    if withheld:
        cause = f"with {' and '.join(withheld)}, less noise can make a detector too sure"
    elif curve.weights:
        cause = f"its weights hold near the SNRs of their training alone, which was on {curve.weights['trained_on']}"
    else:
        cause = "with so little noise it trusts estimates that are wrong, as an iteration that has not converged does"
    return f"{curve.detector} gets worse as the SNR rises on {curve.dataset}, first at {points[0]:g} dB: {cause}."

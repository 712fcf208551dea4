"""Rows that are better than any detector can be."""

import numpy as np

from mimobench.contract.kinds import Kind
from mimobench.leaderboard.ranking import base_name
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.proved_errors import proved_errors
from mimobench.scoring.results.result import Result
from mimobench.scoring.statistics.paired import SIGNIFICANT_SIGMAS, in_sigmas


def impossibility(result: Result, others: list[Result]) -> str | None:
    """Why the row cannot be true, judged by the `others` on its dataset."""
    if not result.counts or result.metadata.detector.kind != Kind.DETECTOR:
        return None
    if result.passes > 1:
        # Neither limit holds for a receiver that has a decoder's help.
        return None
    for other in others:
        if other is result or other.digest != result.digest or not (other.counts and other.can_be_run_again):
            continue
        if _is_ml(other) and _lead_in_sigmas(result, other, "wrong_vectors") > SIGNIFICANT_SIGMAS:
            return "fewer wrong vectors than certified ML"
        if other.bounds(MEASURES["ser"]) and _lead_in_sigmas(result, other, "symbol_errors") > SIGNIFICANT_SIGMAS:
            return "fewer errors than the bound"
    return None


def _is_ml(result: Result) -> bool:
    """Our own search alone: a plug-in's certificates are only its word."""
    return base_name(result) == "ml" and result.metadata.certifies and result.recipe.least_squares_is_ml


def _lead_in_sigmas(result: Result, limit: Result, column: str) -> float:
    """How much less of `column` the result has than `limit`, on the channels and points that both were scored on."""
    if result.shape != limit.shape:
        return 0.0
    leads = np.zeros(1 + max(int(counts["unit"].max()) for counts in limit.counts.values()))
    for snr_db in result.counts.keys() & limit.counts.keys():
        rows = min(len(result.counts[snr_db]), len(limit.counts[snr_db]))
        ours = result.counts[snr_db][:rows]
        theirs = limit.counts[snr_db][:rows]
        # Where the search was cut off, true ML may have been right.
        wrong_vectors, symbol_errors = proved_errors(theirs)
        certain = wrong_vectors if column == "wrong_vectors" else symbol_errors
        leads += np.bincount(theirs["unit"], certain - ours[column], len(leads))
    return in_sigmas(leads)

"""Rows that are better than any detector can be."""

import math

import numpy as np

from mimobench.scoring.result import Result

SIGMAS = 3.5


def impossibility(result: Result, others: list[Result]) -> str | None:
    """Why the row cannot be true, judged by the `others` on its dataset."""
    if not result.counts or result.record["detector"].get("kind") != "detector":
        return None
    for other in others:
        if other is result or other.digest != result.digest or not (other.counts and other.can_be_run_again):
            continue
        if _is_ml(other) and _lead_in_sigmas(result, other, "wrong_vectors") > SIGMAS:
            return "fewer wrong vectors than certified ML"
        if other.is_bound and _lead_in_sigmas(result, other, "symbol_errors") > SIGMAS:
            return "fewer errors than the bound"
    return None


def _is_ml(result: Result) -> bool:
    """Our own search alone: a plug-in's certificates are only its word."""
    return (
        result.detector.partition("[")[0] == "ml" and bool(result.record.get("certifies")) and result.recipe.is_textbook
    )


def _lead_in_sigmas(result: Result, limit: Result, column: str) -> float:
    """How much less of `column` the result has than `limit`, on the channels and points that both were scored on."""
    if result.shape != limit.shape:
        return 0.0
    leads = np.zeros(1 + max(int(counts["unit"].max()) for counts in limit.counts.values()))
    for snr_db in result.counts.keys() & limit.counts.keys():
        rows = min(len(result.counts[snr_db]), len(limit.counts[snr_db]))
        ours, theirs = result.counts[snr_db][:rows], limit.counts[snr_db][:rows]
        # Where the search was cut off, true ML may have been right.
        certain = np.maximum(theirs[column] - theirs["uncertified"], 0)
        leads += np.bincount(theirs["unit"], certain - ours[column], len(leads))
    return float(leads.sum()) / math.sqrt(max(float(np.square(leads).sum()), 1))

"""The rows of the leaderboards that a figure draws beside one's own."""

from collections.abc import Sequence

from mimobench.errors import unknown_name
from mimobench.leaderboard.collection import published_results
from mimobench.leaderboard.ranking import competes, family, is_study, standing
from mimobench.progress import log
from mimobench.scoring.results.result import Result

# A slow detector is published at the two to four points around its target, which make no curve.
_LEAST_POINTS = 5


def published_rows(dataset: str, names: Sequence[str], whole: bool) -> dict[str, Result]:
    """The best row of each name on a frozen set. With `whole`, the best that is a whole curve, or none and a notice."""
    rows = [row for row in published_results(dataset) if competes(row) or row.is_bound or is_study(row)]
    chosen = {}
    for name in names:
        called = [row for row in rows if name in (row.detector, row.label, family(row))]
        if not called:
            raise unknown_name(f"published detector on {dataset}", name, {row.detector for row in rows})
        fit = [row for row in called if _is_whole(row) or not whole]
        best = min(called, key=standing)
        if not fit:
            log.warning(
                "Note: %s is published on %s only around its target, so it is left out; score it for a whole curve.",
                *(name, dataset),
            )
            continue
        chosen[name] = min(fit, key=standing)
        if chosen[name] is not best:
            log.warning(
                "Note: the best row of %s on %s, %s, is no whole curve, so %s is drawn.",
                *(name, dataset, best.detector, chosen[name].detector),
            )
    return chosen


def _is_whole(result: Result) -> bool:
    return len(result.counts) >= min(_LEAST_POINTS, len(result.recipe.snr_db))

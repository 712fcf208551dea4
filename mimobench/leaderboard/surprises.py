"""Find what a reader would not expect in a dataset's results, and attach the known explanations."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from mimobench.contract.kinds import Kind
from mimobench.leaderboard.ranking import base_name, is_trusted
from mimobench.scoring.results.result import Result

RISES = "rises"
WORSE_THAN_MMSE = "worse-than-mmse"
BELOW_BOUND = "below-bound"


@dataclass(frozen=True)
class Surprise:
    result: Result
    kind: str
    snr_db: list[float]
    explanation: str | None  # from notes.toml


def _applies(note: dict[str, Any], dataset: str) -> bool:
    return any(fnmatchcase(dataset, pattern) for pattern in note["datasets"])


def general_notes(dataset: str, notes: list[dict[str, Any]]) -> list[str]:
    return [note["text"] for note in notes if "kinds" not in note and _applies(note, dataset)]


def _band(result: Result | None) -> dict[float, list[float]]:
    """Each point's least and greatest shortfall."""
    if result is None:
        return {}
    measure = result.goal.measure
    estimates = {point.snr_db: point.estimate(result.goal.measure) for point in result.points}
    return {
        snr_db: sorted(measure.shortfall(estimate[1:], result.target))
        for snr_db, estimate in estimates.items()
        if estimate
    }


def find_surprises(results: list[Result], notes: list[dict[str, Any]]) -> list[Surprise]:
    """Only differences that the two intervals cannot account for. Nothing is expected of decoder feedback."""
    results = [result for result in results if result.passes == 1]
    mmse = _band(
        next((result for result in filter(is_trusted, results) if result.detector == "mmse" and result.is_plain), None)
    )
    bounds = [_band(result) for result in filter(is_trusted, results) if result.is_bound]
    found = []
    for result in results:
        band = _band(result)
        # One bound may well be looser than another.
        limits = [] if result.metadata.detector.kind == Kind.REFERENCE else bounds
        places = {
            RISES: [
                snr
                for snr, (least, _) in band.items()
                if any(least > band[earlier][1] for earlier in band if earlier < snr)
            ],
            WORSE_THAN_MMSE: [snr for snr, (least, _) in band.items() if snr in mmse and least > mmse[snr][1]],
            BELOW_BOUND: [
                snr for snr, (_, most) in band.items() if any(snr in limit and most < limit[snr][0] for limit in limits)
            ],
        }
        for kind, where in places.items():
            fitting = (
                note["text"]
                for note in notes
                if kind in note.get("kinds", ())
                and base_name(result) in note.get("detectors", [base_name(result)])
                and _applies(note, result.dataset)
            )
            found += [Surprise(result, kind, where, next(fitting, None))] if where else []
    return found

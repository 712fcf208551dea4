"""Find what a reader would not expect in a dataset's results, and attach the known explanations."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from mimobench.leaderboard.ranking import base_name
from mimobench.scoring.result import Point, Result

UNEXPLAINED = "No explanation is on record."


@dataclass(frozen=True)
class Surprise:
    label: str
    kind: str  # rises, worse-than-mmse or below-bound
    finding: str
    explanation: str


def _applies(note: dict[str, Any], dataset: str) -> bool:
    return any(fnmatchcase(dataset, pattern) for pattern in note["datasets"])


def general_notes(dataset: str, notes: list[dict[str, Any]]) -> list[str]:
    return [note["text"] for note in notes if "kinds" not in note and _applies(note, dataset)]


def find_surprises(results: list[Result], notes: list[dict[str, Any]]) -> list[Surprise]:
    """Only differences that the two intervals cannot account for."""

    def curve(name: str) -> dict[float, Point]:
        return {p.snr_db: p for r in results if r.detector == name and not r.record.get("csi_aware") for p in r.points}

    mmse, bound, found = curve("mmse"), curve("bound"), []
    for result in results:
        points = result.points
        places = {
            "rises": [
                p for index, p in enumerate(points) if any(p.ser_low > earlier.ser_high for earlier in points[:index])
            ],
            "worse-than-mmse": [p for p in points if p.snr_db in mmse and p.ser_low > mmse[p.snr_db].ser_high],
            "below-bound": [p for p in points if p.snr_db in bound and p.ser_high < bound[p.snr_db].ser_low],
        }
        words = {"rises": "rises", "worse-than-mmse": "is worse than mmse", "below-bound": "lies below the bound"}
        for kind, where in places.items():
            if where:
                fitting = [
                    note["text"]
                    for note in notes
                    if kind in note.get("kinds", ())
                    and base_name(result) in note["detectors"]
                    and _applies(note, result.dataset)
                ]
                span = (
                    f"at {where[0].snr_db:g}"
                    if len(where) == 1
                    else f"between {where[0].snr_db:g} and {where[-1].snr_db:g}"
                )
                found.append(Surprise(result.label, kind, f"{words[kind]} {span} dB", next(iter(fitting), UNEXPLAINED)))
    return found

"""How the shape of the array changes the ChannelNet paper's 3GPP result. leaderboards/arrays.py measures it."""

import json
from dataclasses import dataclass

from mimobench.files import shipped
from mimobench.leaderboard.claims import claim_words
from mimobench.leaderboard.collection import STUDIES
from mimobench.leaderboard.comparisons import best_row
from mimobench.scoring.results.result import Result

CONDITION_NUMBERS = "condition-numbers.json"


@dataclass(frozen=True)
class Array:
    name: str
    condition_number: float  # the median over the set's channels
    results: list[Result]


def swept_arrays(results: list[Result]) -> list[Array]:
    """Those on which every detector of the sweep has a result."""
    sweep = claim_words()["arrays"]
    medians = json.loads(shipped(f"{STUDIES}/{CONDITION_NUMBERS}").read_bytes())
    arrays = []
    for dataset, name in sweep["sets"].items():
        rows = [best_row(results, dataset, detector) for detector in sweep["detectors"]]
        if all(rows):
            arrays.append(Array(name, medians[dataset], list(filter(None, rows))))
    return arrays

"""A paired comparison of two detectors, and the verdict that it gives on a claim."""

import re
from dataclasses import dataclass
from enum import StrEnum
from itertools import zip_longest

from mimobench.leaderboard.ranking import base_name, family, is_trusted, standing
from mimobench.scoring.results.crossing import Difference
from mimobench.scoring.results.result import Result

# Nearer to its threshold than this, a verdict could be the luck of one training run.
CLOSE_DB = 0.3
SEEDS = 3


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Finding:
    first: Result
    second: Result
    lead: Difference
    other_leads: list[Difference]  # of the same networks, trained again from other seeds
    lacks_seeds: bool
    verdict: Verdict | None


@dataclass(frozen=True)
class Comparison:
    """The claim is that `first` leads `second` by at least `least` dB. With no `least` it is shown and not judged.

    Each is a family of rows, of which the best counts, or the name of some weights.
    """

    dataset: str
    first: str
    second: str
    least: float | None = None
    told: bool = False  # whether the second was told the noise that the CSI error adds

    def judge(self, results: list[Result]) -> Finding | None:
        first = best_row(results, self.dataset, self.first)
        second = best_row(results, self.dataset, self.second, self.told)
        if not (first and second):
            return None
        lead = _lead(first, second)
        if self.least is None:
            return Finding(first, second, lead, [], False, None)

        again = {side: _from_other_seeds(side, results) for side in (first, second)}
        other_leads = [_lead(one or first, other or second) for one, other in zip_longest(again[first], again[second])]
        lacks_seeds = abs(lead.value - self.least) < CLOSE_DB and any(
            base_name(side).startswith("channelnet") and 1 + len(others) < SEEDS for side, others in again.items()
        )
        verdicts = {_verdict(each, self.least) for each in (lead, *other_leads)}
        verdict = verdicts.pop() if len(verdicts) == 1 and not lacks_seeds else Verdict.UNDECIDED
        return Finding(first, second, lead, other_leads, lacks_seeds, verdict)


def best_row(results: list[Result], dataset: str, name: str, told: bool = False) -> Result | None:
    fitting = [row for row in _usable(results, dataset, told) if name in (family(row), row.weights.get("name"))]
    return min(fitting, key=standing, default=None)


def _usable(results: list[Result], dataset: str, told: bool) -> list[Result]:
    return [
        result
        for result in results
        if result.dataset == dataset
        and result.crossing
        and is_trusted(result)
        and result.protocol.csi_aware == told
        and not (result.metadata.dataset.official and result.goal.flags(result.digest))
    ]


def original_of(weights: str) -> str | None:
    """NAME for the weights NAME-seedN, which come from the command that made NAME, with the seed N."""
    match = re.fullmatch(r"(.+)-seed\d+", weights)
    return match[1] if match else None


def _from_other_seeds(result: Result, results: list[Result]) -> list[Result]:
    if not result.weights:
        return []
    rows = _usable(results, result.dataset, result.protocol.csi_aware)
    found = {row.weights["name"]: row for row in rows if row.weights}
    return [found[name] for name in sorted(found) if original_of(name) == result.weights["name"]]


def _lead(first: Result, second: Result) -> Difference:
    assert first.crossing and second.crossing
    return second.crossing.minus(first.crossing)


def _verdict(lead: Difference, least: float) -> Verdict:
    if lead.low > least:
        return Verdict.HOLDS
    return Verdict.FAILS if lead.high < least else Verdict.UNDECIDED

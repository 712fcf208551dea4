"""The experimental claims of the ChannelNet paper, judged from the results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from mimobench.files import read_toml
from mimobench.leaderboard.comparisons import Comparison, Finding, Verdict
from mimobench.leaderboard.ranking import base_name
from mimobench.scoring.results.result import Result


class Outcome(StrEnum):
    REPRODUCED = "reproduced"
    PARTLY = "partly"
    NOT_REPRODUCED = "not reproduced at our budget"


@dataclass(frozen=True)
class Claim:
    name: str
    outcome: Outcome
    findings: list[Finding]


@cache
def claim_words() -> dict[str, dict[str, Any]]:
    return read_toml(Path(__file__).with_name("claims.toml"))


@cache
def claim_comparisons() -> dict[str, list[Comparison]]:
    tables = read_toml(Path(__file__).with_name("comparisons.toml"))
    return {name: [each for group in groups for each in _expanded(**group)] for name, groups in tables.items()}


def _expanded(
    sets: list[str],
    first: list[str],
    judged: Sequence[str] = (),
    least: float | None = None,
    shown: Sequence[str] = (),
    told: bool = False,
) -> Iterator[Comparison]:
    for dataset, leader in product(sets, first):
        yield from (Comparison(dataset, leader, rival, least, told) for rival in judged)
        yield from (Comparison(dataset, leader, rival, None, told) for rival in shown)


def judge_claims(results: list[Result]) -> list[Claim]:
    """A claim with no results to judge it by is left out, and one that lacks some is not reproduced in full."""
    claims = []
    for name, comparisons in claim_comparisons().items():
        found = {comparison: comparison.judge(results) for comparison in comparisons}
        judged = {comparison: finding for comparison, finding in found.items() if comparison.least is not None}
        if findings := list(filter(None, found.values())):
            claims.append(Claim(name, _outcome(judged), findings))
    return claims


def _outcome(judged: dict[Comparison, Finding | None]) -> Outcome:
    """Partly means that all of it holds on some set, or that it holds for some pair of detectors on every set."""
    held = {each: finding for each, finding in judged.items() if finding and finding.verdict == Verdict.HOLDS}
    sets = {comparison.dataset for comparison in judged}
    sets_in_doubt = {comparison.dataset for comparison in judged.keys() - held.keys()}
    if not sets_in_doubt:
        return Outcome.REPRODUCED
    sets_of_pair: dict[tuple[str, str], set[str]] = {}
    for comparison, finding in held.items():
        sets_of_pair.setdefault((base_name(finding.first), base_name(finding.second)), set()).add(comparison.dataset)
    return Outcome.PARTLY if sets_in_doubt < sets or sets in sets_of_pair.values() else Outcome.NOT_REPRODUCED

"""The experimental claims of the ChannelNet paper, judged from the results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from mimobench.files import read_toml
from mimobench.leaderboard.comparisons import Comparison, Finding, Verdict, overall
from mimobench.scoring.results.result import Result


@dataclass(frozen=True)
class Claim:
    name: str
    verdict: Verdict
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
    first: str,
    judged: Sequence[str] = (),
    least: float | None = None,
    shown: Sequence[str] = (),
    told: bool = False,
) -> Iterator[Comparison]:
    for dataset in sets:
        yield from (Comparison(dataset, first, rival, least, told) for rival in judged)
        yield from (Comparison(dataset, first, rival, None, told) for rival in shown)


def judge_claims(results: list[Result]) -> list[Claim]:
    """A claim with no results to judge it by is left out, and one that lacks some cannot hold."""
    claims = []
    for name, comparisons in claim_comparisons().items():
        judged = {comparison: comparison.judge(results) for comparison in comparisons}
        verdicts = [
            finding.verdict if finding else Verdict.UNDECIDED
            for comparison, finding in judged.items()
            if comparison.least is not None
        ]
        if findings := list(filter(None, judged.values())):
            claims.append(Claim(name, overall(verdicts), findings))
    return claims

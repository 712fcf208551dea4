"""The ChannelNet paper's claim on complexity."""

from dataclasses import dataclass
from typing import Any

from mimobench.leaderboard.claims import claim_words
from mimobench.leaderboard.comparisons import Verdict


@dataclass(frozen=True)
class ComplexityClaim:
    verdict: Verdict
    factors: dict[str, float]  # multiplications at 256 x 128, over ChannelNet-Conv's
    table: dict[str, Any]


def judge_complexity(timings: list[dict[str, Any]]) -> ComplexityClaim | None:
    """From the first timing table that covers the paper's detectors at its largest size."""
    claim = claim_words()["complexity"]
    for table in timings:
        largest = {row["detector"]: row.get("multiplications") for row in table["rows"] if row["rx"] == 256}
        if all(largest.get(name) for name in (*claim["paper"], "ep", "kbest")):
            factors = {name: largest[name] / largest["channelnet-conv"] for name in (*claim["rivals"], "ep", "kbest")}
            holds = all(factors[name] >= claim["least_factor"] for name in claim["rivals"])
            return ComplexityClaim(Verdict.HOLDS if holds else Verdict.FAILS, factors, table)
    return None

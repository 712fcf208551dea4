"""The ChannelNet paper's claim on complexity."""

from dataclasses import dataclass
from typing import Any

from mimobench.leaderboard.comparisons import Verdict

# From the paper: multiplications at 64 x 32, 128 x 64 and 256 x 128, in units of 1e7.
PAPER_COUNTS = {
    "amp": (0.18, 0.67, 2.68),
    "mmse": (0.080, 0.63, 5.05),
    "amp-gnn": (3.98, 15.90, 63.53),
    "oampnet": (1.91, 15.2, 121.1),
    "re-mimo[size=published]": (59.1, 159.7, 517.5),
    "channelnet-mlp": (0.98, 1.22, 3.48),
    "channelnet-conv": (1.87, 2.20, 4.51),
}
_RIVALS = ("amp-gnn", "oampnet", "re-mimo[size=published]")
_LEAST_FACTOR = 10


@dataclass(frozen=True)
class ComplexityClaim:
    verdict: Verdict
    factors: dict[str, float]  # multiplications at 256 x 128, over ChannelNet-Conv's
    table: dict[str, Any]


def judge_complexity(timings: list[dict[str, Any]]) -> ComplexityClaim | None:
    """From the first timing table that covers the paper's detectors at its largest size."""
    for table in timings:
        largest = {row["detector"]: row.get("multiplications") for row in table["rows"] if row["rx"] == 256}
        if all(largest.get(name) for name in (*PAPER_COUNTS, "ep", "kbest")):
            factors = {name: largest[name] / largest["channelnet-conv"] for name in (*_RIVALS, "ep", "kbest")}
            holds = all(factors[name] >= _LEAST_FACTOR for name in _RIVALS)
            return ComplexityClaim(Verdict.HOLDS if holds else Verdict.FAILS, factors, table)
    return None

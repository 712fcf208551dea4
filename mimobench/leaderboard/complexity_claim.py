"""The ChannelNet paper's claim on complexity."""

from dataclasses import dataclass
from typing import Any

from mimobench.leaderboard.claims import Outcome, claim_words


@dataclass(frozen=True)
class ComplexityClaim:
    outcome: Outcome
    factors: dict[str, float]  # multiplications at 256 x 128, over ChannelNet-Conv's
    only_our_form: dict[str, float]  # the rivals that fall short, and would not by the paper's count, with that factor
    table: dict[str, Any]


def judge_complexity(timings: list[dict[str, Any]]) -> ComplexityClaim | None:
    """From the first timing table that covers the paper's detectors at its largest size."""
    claim = claim_words()["complexity"]
    for table in timings:
        largest = {row["detector"]: row.get("multiplications") for row in table["rows"] if row["rx"] == 256}
        if all(largest.get(name) for name in (*claim["paper"], "ep", "kbest")):
            ours, least = largest["channelnet-conv"], claim["least_factor"]
            factors = {name: largest[name] / ours for name in (*claim["rivals"], "ep", "kbest")}
            short = {name: claim["paper"][name][-1] / ours for name in claim["rivals"] if factors[name] < least}
            only_our_form = short if all(factor >= least for factor in short.values()) else {}
            return ComplexityClaim(_outcome(len(short), len(claim["rivals"])), factors, only_our_form, table)
    return None


def _outcome(short: int, rivals: int) -> Outcome:
    if not short:
        return Outcome.REPRODUCED
    return Outcome.PARTLY if short < rivals else Outcome.NOT_REPRODUCED

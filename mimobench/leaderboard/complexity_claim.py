"""The ChannelNet paper's complexity table, beside ours."""

from typing import Any

from mimobench.leaderboard.comparisons import FAILS, HOLDS, Claim
from mimobench.report.wording import ABSENT, amount, ratio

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


def complexity_claim(timings: list[dict[str, Any]]) -> list[Claim]:
    """The claim, if one of the timing tables covers the paper's detectors at its largest size."""
    for table in timings:
        largest = {row["detector"]: row.get("multiplications") for row in table["rows"] if row["rx"] == 256}
        if all(largest.get(name) for name in (*PAPER_COUNTS, "ep")):
            return [_claim(table, largest)]
    return []


def _claim(table: dict[str, Any], largest: dict[str, Any]) -> Claim:
    test = (
        "At 256 x 128 the paper counts 14, 27 and 114 times fewer multiplications for ChannelNet-Conv than for "
        f"AMP-GNN, OAMPNet and RE-MIMO; we ask for {_LEAST_FACTOR} times. We count what our code does. The paper's "
        "formula has one channel layer an iteration where its algorithm has two, and its OAMPNet inverts a matrix in "
        "every layer where ours decomposes the channel once, with the same output. Times are at 64-QAM, for one "
        f"thread ({table['processor']}); the paper's are from a GPU, and are not comparable. ChannelNet, AMP-GNN, "
        "mmse, ep, kbest and ml have compiled kernels, and the others run in PyTorch."
    )
    factors = {name: largest[name] / largest["channelnet-conv"] for name in (*_RIVALS, "ep")}
    listed = ", ".join(f"{name} {ratio(factor)}" for name, factor in factors.items())
    verdict = HOLDS if all(factors[name] >= _LEAST_FACTOR for name in _RIVALS) else FAILS
    remark = f"Multiplications at 256 x 128, as a multiple of ChannelNet-Conv's: {listed}."
    return Claim("ChannelNet is far cheaper than the other learned detectors", test, verdict, _tables(table), remark)


def _tables(table: dict[str, Any]) -> list[list[list[str]]]:
    by_detector: dict[str, list[dict[str, Any]]] = {}
    for row in table["rows"]:
        by_detector.setdefault(row["detector"], []).append(row)
    sizes = [f"{row['rx']} x {row['tx']}" for row in by_detector["mmse"]]
    counts = [["Multiplications (the paper's)", *sizes]]
    times = [["Milliseconds for 256 vectors, inference / training", *sizes]]
    for name, rows in by_detector.items():
        label = name + (f" ({rows[0]['qualifier']})" if rows[0].get("qualifier") else "")
        ours = [amount(row.get("multiplications")) for row in rows]
        theirs = [f" ({amount(1e7 * count)})" for count in PAPER_COUNTS.get(name, ())] or [""] * len(rows)
        counts.append([label, *map("".join, zip(ours, theirs, strict=True))])
        spans = [[ratio(row[key]) for key in ("inference_ms", "training_ms") if row.get(key)] for row in rows]
        times.append([label, *(" / ".join(span) or ABSENT for span in spans)])
    return [counts, times]

"""The experimental claims of the ChannelNet paper, judged from the results."""

from dataclasses import dataclass

from mimobench.leaderboard.collection import Collection
from mimobench.leaderboard.comparisons import FAILS, HEADING, HOLDS, Comparison, overall
from mimobench.leaderboard.wording import ABSENT, amount

MLP, CONV = "channelnet-mlp", "channelnet-conv"
RAYLEIGH = [f"rayleigh-{size}-qam{qam}" for qam in (16, 64) for size in ("64x32", "128x64")]
CORRELATED = ["correlated-64x32-qam16", "correlated-128x64-qam16"]
UMA, UMI = "uma-64x32-qam16", "umi-64x32-qam16"
NEAR_DB, LEVEL_DB = 0.5, 0.25
# Table I of the paper: multiplications at 64 x 32, 128 x 64 and 256 x 128, in units of 1e7.
PAPER_COUNTS = {
    "amp": (0.18, 0.67, 2.68),
    "mmse": (0.080, 0.63, 5.05),
    "amp-gnn": (3.98, 15.90, 63.53),
    "oampnet": (1.91, 15.2, 121.1),
    "re-mimo[size=published]": (59.1, 159.7, 517.5),
    MLP: (0.98, 1.22, 3.48),
    CONV: (1.87, 2.20, 4.51),
}


@dataclass(frozen=True)
class Claim:
    title: str
    test: str
    verdict: str
    tables: list[list[list[str]]]  # the first row of each is its heading
    remark: str


def _robustness(datasets: list[str]) -> list[Comparison]:
    """On clean data ChannelNet is level with these rivals, so a deficit here is not for want of training."""
    rivals = [(dataset, rival) for dataset in datasets for rival in ("oampnet", "amp-gnn", "re-mimo", "ep")]
    return [
        Comparison(dataset, MLP, rival, 0 if rival in ("oampnet", "amp-gnn") else None, decisive=True)
        for dataset, rival in rivals
    ]


def _study(first: tuple[int, int], second: tuple[int, int] | str, least: float | None = None) -> Comparison:
    names = [size if isinstance(size, str) else "study-d{}-l{}".format(*size) for size in (first, second)]
    return Comparison("rayleigh-64x32-qam64", names[0], names[1], least)


_CSI = ["csi15-64x32-qam16", "csi20-64x32-qam16"]
_CLAIMS = [
    (
        "ChannelNet-MLP is near ML on Rayleigh fading",
        f"We take near to mean within {NEAR_DB} dB. The paper has no ML at 128 x 64, so those rows are unjudged.",
        [
            Comparison(name, MLP, rival, -NEAR_DB if (rival, "64x32" in name) == ("ml", True) else None)
            for name in RAYLEIGH
            for rival in ("ml", "ep")
        ],
    ),
    (
        "ChannelNet-MLP is level with OAMPNet and AMP-GNN",
        f"We take level to mean no more than {LEVEL_DB} dB behind, on Rayleigh fading.",
        [
            Comparison(name, MLP, rival, None if rival == "ep" else -LEVEL_DB)
            for name in RAYLEIGH
            for rival in ("oampnet", "amp-gnn", "ep")
        ],
    ),
    (
        "ChannelNet-Conv is 1 to 2 dB ahead on correlated channels",
        "It must lead ChannelNet-MLP and the paper's model-driven baselines by at least 1 dB.",
        [
            Comparison(name, CONV, rival, 1 if rival in (MLP, "oampnet", "amp-gnn") else None)
            for name in CORRELATED
            for rival in (MLP, "oampnet", "amp-gnn", "re-mimo", "ep")
        ],
    ),
    (
        "ChannelNet-Conv is about 1 dB ahead on 3GPP urban macro",
        "It must lead ChannelNet-MLP and OAMPNet by at least 0.75 dB.",
        [Comparison(UMA, CONV, rival, None if rival == "ep" else 0.75) for rival in (MLP, "oampnet", "ep")],
    ),
    (
        "ChannelNet is more robust to the shift from urban macro to urban micro",
        "Trained on urban macro, both forms must lead the model-driven baselines on urban micro.",
        [
            Comparison(UMI, first, rival, None if rival == "ep" else 0)
            for first in (MLP, CONV)
            for rival in ("oampnet", "amp-gnn", "ep")
        ],
    ),
    (
        "ChannelNet-MLP is more robust to CSI error",
        "Trained on clean channels, it must lead the learned baselines, which are given the thermal noise variance "
        "as in the paper. The unjudged rows also tell the model-based detectors the noise that the error adds.",
        _robustness(_CSI)
        + [Comparison(name, MLP, rival, told=True) for name in _CSI for rival in ("oampnet", "amp-gnn", "ep")],
    ),
    (
        "ChannelNet-MLP is more robust to Student-t noise",
        "Trained in Gaussian noise, it must lead the learned baselines.",
        _robustness(["student-t-64x32-qam16"]),
    ),
    (
        "ChannelNet-MLP is more robust to Laplace noise",
        "Trained in Gaussian noise, it must lead the learned baselines.",
        _robustness(["laplace-64x32-qam16"]),
    ),
    (
        "The number of iterations L matters more than the feature width d",
        "(d, L) = (10, 20) must lead (20, 10). All five networks were trained on the same number of vectors, with one "
        "seed each, so the intervals do not cover the luck of training.",
        [
            _study((10, 20), (20, 10), 0),
            *(_study((10, 20), other) for other in ((20, 20), (5, 20), (10, 10))),
            _study((10, 20), "ep"),
        ],
    ),
]


def judge_claims(collection: Collection) -> list[Claim]:
    claims = []
    for title, test, comparisons in _CLAIMS:
        rows = [row for comparison in comparisons if (row := comparison.row(collection.results))]
        claims.append(
            Claim(title, test, overall([row[-1] for row in rows]), [[HEADING, *rows]], _where_ep_stands(rows))
        )
    return claims + _complexity_claim(collection)


def _where_ep_stands(rows: list[list[str]]) -> str:
    leads = [row[5] for row in rows if row[3] == "ep"]
    ends = [lead.rstrip(")").split()[-1] for lead in leads]
    ahead = sum(end == "behind" or (end.startswith("-")) for end in ends)
    behind = sum(lead == "ahead" or ("(+" in lead and "(+0.00" not in lead) for lead in leads)
    return (
        f"EP, which needs no training and which the paper leaves out, is significantly ahead of ChannelNet in {ahead} "
        f"of these {len(leads)} comparisons with it, and behind in {behind}."
    )


def _complexity_claim(collection: Collection) -> list[Claim]:
    table = next((table for table in collection.timings if any(row["rx"] == 256 for row in table["rows"])), None)
    if table is None:
        return []
    by_detector: dict[str, list[dict]] = {}
    for row in table["rows"]:
        by_detector.setdefault(row["detector"], []).append(row)
    sizes = [f"{row['rx']} x {row['tx']}" for row in by_detector["mmse"]]
    counts, times = (
        [["Multiplications (the paper's)", *sizes]],
        [["Milliseconds for 256 vectors, inference / training", *sizes]],
    )
    for name, rows in by_detector.items():
        if any(row.get("multiplications") for row in rows):
            label = name + (f" ({rows[0]['qualifier']})" if rows[0].get("qualifier") else "")
            theirs = [f" ({amount(1e7 * count)})" for count in PAPER_COUNTS.get(name, ())] or [""] * len(rows)
            counts.append(
                [label, *(amount(row.get("multiplications")) + other for row, other in zip(rows, theirs, strict=True))]
            )
            spans = [
                [f"{float(f'{row[key]:.3g}'):,g}" for key in ("inference_ms", "training_ms") if row.get(key)]
                for row in rows
            ]
            times.append([label, *(" / ".join(span) or ABSENT for span in spans)])
    largest = {name: rows[-1].get("multiplications") or 0 for name, rows in by_detector.items()}
    cheaper = [
        name for name in ("amp-gnn", "oampnet", "re-mimo[size=published]") if largest.get(name, 0) < largest[CONV]
    ]
    test = (
        "At 256 x 128 the paper counts at least 14 times fewer multiplications for ChannelNet-Conv than for AMP-GNN, "
        "OAMPNet and RE-MIMO; we ask only that it needs fewer than each. We count what our code does. The paper's "
        "formula has one channel layer an iteration where its algorithm has two, and its OAMPNet inverts a matrix in "
        "every layer where ours decomposes the channel once. Times are at 64-QAM, for one thread "
        f"({table['processor']}); the paper's are from a GPU, and are not comparable. ChannelNet, AMP-GNN, mmse, ep, "
        "kbest and ml have compiled kernels, and the others run in PyTorch."
    )
    remark = "".join(f"At that size {name} needs fewer multiplications than ChannelNet-Conv. " for name in cheaper)
    remark += f"EP needs {largest['ep'] / largest[MLP]:.2f} times the multiplications of ChannelNet-MLP there."
    return [
        Claim(
            "ChannelNet is far cheaper than the other learned detectors",
            test,
            FAILS if cheaper else HOLDS,
            [counts, times],
            remark,
        )
    ]

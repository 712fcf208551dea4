"""The experimental claims of the ChannelNet paper, judged from the results."""

from mimobench.leaderboard.collection import Collection
from mimobench.leaderboard.comparisons import HEADING, Claim, Comparison, Finding, overall
from mimobench.leaderboard.complexity_claim import complexity_claim

MLP, CONV = "channelnet-mlp", "channelnet-conv"
RAYLEIGH = [f"rayleigh-{size}-qam{qam}" for qam in (16, 64) for size in ("64x32", "128x64")]
CORRELATED = ["correlated-64x32-qam16", "correlated-128x64-qam16"]
UMA, UMI = "uma-64x32-qam16", "umi-64x32-qam16"
NEAR_DB, LEVEL_DB = 0.5, 0.25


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
        findings = [finding for comparison in comparisons if (finding := comparison.judge(collection.results))]
        table = [HEADING, *(finding.row for finding in findings)]
        verdict = overall([finding.verdict for finding in findings])
        claims.append(Claim(title, test, verdict, [table], _where_ep_stands(findings)))
    return claims + complexity_claim(collection.timings)


def _where_ep_stands(findings: list[Finding]) -> str:
    leads = [finding.lead for finding in findings if finding.second.detector == "ep"]
    ahead, behind = sum(lead.high < 0 for lead in leads), sum(lead.low > 0 for lead in leads)
    return (
        "EP needs no training, and the paper leaves it out. Of the comparisons with it here, it is ahead of "
        f"ChannelNet in {ahead}, behind in {behind}, and not separable in {len(leads) - ahead - behind}."
    )

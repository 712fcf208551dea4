"""The experimental claims of the ChannelNet paper, judged from the results. `report/claims.toml` words them."""

from dataclasses import dataclass

from mimobench.leaderboard.comparisons import Comparison, Finding, Verdict, overall
from mimobench.scoring.result import Result

MLP, CONV = "channelnet-mlp", "channelnet-conv"
SMALL = ["rayleigh-64x32-qam16", "rayleigh-64x32-qam64"]
RAYLEIGH = [*SMALL, "rayleigh-128x64-qam16", "rayleigh-128x64-qam64"]
CORRELATED = ["correlated-64x32-qam16", "correlated-128x64-qam16"]
UMA, UMI = ["uma-64x32-qam16"], ["umi-64x32-qam16"]
CSI, STUDENT, LAPLACE = ["csi15-64x32-qam16", "csi20-64x32-qam16"], ["student-t-64x32-qam16"], ["laplace-64x32-qam16"]
LEARNED, STRONG = ["oampnet", "amp-gnn"], ["oampnet[parameters=4]", "ep", "kbest"]
CONVENTIONAL = ["mmse", "vblast", "amp"]
NEAR_DB, LEVEL_DB = 0.5, 0.25


@dataclass(frozen=True)
class Claim:
    name: str
    verdict: Verdict
    findings: list[Finding]


def _against(
    datasets: list[str], first: str, judged: list[str], least: float, shown: list[str] = STRONG
) -> list[Comparison]:
    return [
        Comparison(name, first, rival, least if rival in judged else None)
        for name in datasets
        for rival in judged + shown
    ]


COMPARISONS = {
    "near-ml": _against(SMALL, MLP, ["ml"], -NEAR_DB, ["ep", "kbest"])
    + _against(RAYLEIGH[2:], MLP, [], 0, ["ml", "ep", "kbest"]),
    "level": _against(RAYLEIGH, MLP, LEARNED, -LEVEL_DB, ["oampnet[parameters=4]"]),
    "re-mimo": _against(SMALL[:1], MLP, ["re-mimo"], -LEVEL_DB, []) + _against(SMALL[1:], MLP, ["re-mimo"], 0, []),
    "ahead-of-detnet": _against(SMALL + CORRELATED[:1] + UMA, MLP, ["detnet"], 0, []),
    "correlated": _against(CORRELATED, CONV, [MLP, *LEARNED], 1, ["re-mimo", *STRONG]),
    "level-on-correlated": _against(CORRELATED, MLP, LEARNED, -LEVEL_DB, []),
    "conventional-on-correlated": _against(CORRELATED, MLP, CONVENTIONAL, 1, ["mmse-sic", "ep", "kbest"]),
    "conventional": [
        comparison
        for first in (MLP, CONV, "oampnet")
        for comparison in _against(UMA, first, CONVENTIONAL, 1, ["mmse-sic", "ep", "kbest"])
    ],
    "level-on-uma": _against(UMA, MLP, ["oampnet"], -LEVEL_DB, ["amp-gnn", "re-mimo"]),
    "conv-on-uma": _against(UMA, CONV, [MLP, "oampnet"], 0.75),
    "shift": _against(UMI, MLP, LEARNED, 0, []) + _against(UMI, CONV, LEARNED, 0),
    "csi": _against(CSI, MLP, LEARNED, 0, ["re-mimo", *STRONG])
    + [Comparison(name, MLP, rival, told=True) for name in CSI for rival in (*LEARNED, "ep", "kbest")],
    "student-t": _against(STUDENT, MLP, LEARNED, 0, ["re-mimo", *STRONG, "ep-robust"]),
    "laplace": _against(LAPLACE, MLP, LEARNED, 0, ["re-mimo", *STRONG, "ep-robust"]),
    "activation": _against(STUDENT, "study-saturating", ["study-relu"], 0.5, [])
    + _against(SMALL[:1] + LAPLACE, "study-saturating", [], 0, ["study-relu"])
    + _against(STUDENT, "study-relu", [], 0, ["oampnet", "ep"]),
    "depth": _against(
        SMALL[1:], "study-d10-l20", ["study-d20-l10"], 0, ["study-d20-l20", "study-d5-l20", "study-d10-l10", "ep"]
    ),
}


def judge_claims(results: list[Result]) -> list[Claim]:
    """A claim with no results to judge it by is left out, and one that lacks some cannot hold."""
    claims = []
    for name, comparisons in COMPARISONS.items():
        judged = {comparison: comparison.judge(results) for comparison in comparisons}
        verdicts = [
            finding.verdict if finding else Verdict.UNDECIDED
            for comparison, finding in judged.items()
            if comparison.least is not None
        ]
        if findings := list(filter(None, judged.values())):
            claims.append(Claim(name, overall(verdicts), findings))
    return claims

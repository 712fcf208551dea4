"""Which rows each frozen set has, for score.py."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import mimobench
from mimobench.data.catalogue import catalogue
from mimobench.leaderboard.comparisons import original_of
from mimobench.options import as_flags
from mimobench.plugins.spec import Spec
from mimobench.scoring.protocol import Protocol

# The tight bounds are scored around the target alone. Each gets a small budget, except where a larger one tightens it.
TIGHT_BOUNDS = {"bound-list": "bound-list[k=64,iterations=0]", "bound-gibbs": "bound-gibbs[sweeps=100]"}
LARGER_BOUNDS = {
    "bound-gibbs": ("coded-rayleigh-64x32-qam16",),
    "bound-list": (
        "coded-rayleigh-64x32-qam16",
        "correlated-64x32-qam16",
        "ofdm-uma-64x32-qam16",
        "rayleigh-8x8-qam16",
        "rayleigh-16x16-qam64",
        "rayleigh-24x32-qam4",
    ),
    "bound-list[k=2048]": ("correlated-128x64-qam16", "rayleigh-32x32-qam16", "uma-wide-64x32-qam16"),
    "bound-list[k=4096]": (
        "coded-correlated-64x32-qam16",
        "coded-rayleigh-32x32-qam16",
        "coded-uma-64x32-qam16",
        "uma-64x32-qam16",
        "umi-64x32-qam16",
    ),
}

OURS = [row for row in mimobench.list_detectors() if row["package"] == "mimobench"]
BUILT_IN = {row["name"]: row for row in OURS if row["role"] == "detector"}
RECEIVERS = [row["name"] for row in OURS if row["role"] == "receiver"]
ON_SLOTS = ("mmse", "ep", "kbest", "list-ep", "channelnet-mlp", "channelnet-conv", "channelnet-white", "oampnet")
WITH_FEEDBACK = ("mmse-pic", "ep", "kbest", "list-ep")
PASSES = 4
WHOLE_AT_ANY_COST = ("joint",)
TUNED = [*(name for name, row in BUILT_IN.items() if row["tuning"]), "kbest[k=8]", "kbest[k=512]"]
# A detector that is tuned has a row at its defaults too only if that row has been published.
PLAIN = [
    *(name for name in BUILT_IN if name not in (*TUNED, *TIGHT_BOUNDS, "ml", "ml-gurobi")),
    *("amp", "lama", "oamp", "ep", "kbest", "oampnet[parameters=4]", "mmnet[steps=0]"),
]
# A new revision of these changes their decisions, and not only their LLRs.
REVISED_DECISIONS = ("list-ep", "ep-robust")
TOLD_THE_CSI_ERROR = ("mmse", "oamp", "oampnet", "ep", "kbest", "amp-gnn")
# The sets on which the claims page needs the weights whose names start so. The first that fits counts.
STUDY_SETS = {
    "study-d": ("rayleigh-64x32-qam64",),
    "study-": ("rayleigh-64x32-qam16", "student-t-64x32-qam16", "laplace-64x32-qam16"),
}
# And those on which it needs these weights from other seeds.
SEED_SETS = {
    "channelnet-mlp-rayleigh-qam16": (
        "rayleigh-64x32-qam16",
        "rayleigh-128x64-qam16",
        "csi20-64x32-qam16",
        "laplace-64x32-qam16",
    ),
    "channelnet-mlp-rayleigh-qam64": ("rayleigh-64x32-qam64", "rayleigh-128x64-qam64"),
    "channelnet-mlp-correlated-qam16": ("correlated-64x32-qam16", "correlated-128x64-qam16"),
    "channelnet-conv-correlated-qam16": ("correlated-64x32-qam16", "correlated-128x64-qam16"),
    "channelnet-conv-uma-qam16": ("uma-64x32-qam16", "umi-64x32-qam16"),
    "channelnet-mlp-uma-wide-qam16": ("uma-wide-64x32-qam16",),
    "channelnet-conv-uma-wide-qam16": ("uma-wide-64x32-qam16",),
}
CHANNELNETS = {"ChannelNetMLP": "channelnet-mlp", "ChannelNetConv": "channelnet-conv"}


@dataclass(frozen=True)
class Row:
    detector: str
    tuned: bool = False
    protocol: Protocol = field(default_factory=Protocol)

    @property
    def is_another_seed(self) -> bool:
        """The claims page needs only its SNR at the target."""
        return original_of(Spec.parse(self.detector).parameters.get("weights", "")) is not None

    def __str__(self) -> str:
        flags = [str(word).lstrip("-") for word in as_flags(self.protocol.flags)]
        return " ".join([self.detector, *(["tuned"] if self.tuned else []), *flags])


def study_sets(weights: str) -> tuple[str, ...]:
    for start, sets in STUDY_SETS.items():
        if weights.startswith(start):
            return sets
    return SEED_SETS[original_of(weights) or weights]


def other_channelnets(name: str) -> Iterator[str]:
    """Those of other sizes than the paper's, where they were trained, and the studies' on their sets."""
    for weights in mimobench.list_weights():
        if detector := CHANNELNETS.get(weights["detector"]):
            usual = mimobench.load_detector(detector)
            settings = {key: str(value) for key, value in weights["parameters"].items() if value != getattr(usual, key)}
            if weights.get("study"):
                if name in study_sets(weights["name"]):
                    yield str(Spec(detector, settings | {"weights": weights["name"]}))
            elif settings and weights["scenario"]["bank"] == catalogue()[name].train_bank:
                yield str(Spec(detector, settings))


def tight_bounds(name: str) -> list[str]:
    larger = {Spec.parse(bound).name: bound for bound, sets in LARGER_BOUNDS.items() if name in sets}
    return list((TIGHT_BOUNDS | larger).values())


def rows_on_slots() -> list[Row]:
    return [
        *map(Row, (*ON_SLOTS, *RECEIVERS)),
        Row("mmse", protocol=Protocol(estimator="ls")),
        *(Row(detector, protocol=Protocol(passes=PASSES)) for detector in WITH_FEEDBACK),
        *(Row("list-ep", protocol=Protocol(estimator="true", passes=passes)) for passes in (1, PASSES)),
    ]


def rows_of(name: str) -> list[Row]:
    if catalogue()[name].recipe.slot:
        return rows_on_slots()
    told = TOLD_THE_CSI_ERROR if catalogue()[name].recipe.csi_snr_db else ()
    # With no ADC, the detectors for one are others under new names.
    has_adc = any(stage.told_as == "adc" for stage in catalogue()[name].recipe.stages)
    idle = [] if has_adc else [detector for detector, row in BUILT_IN.items() if "adc" in row["accepts"]]
    # Tuned rows come first. One that shares its file with a plain row would look up to date once that was scored.
    return [
        *(Row(detector, tuned=True) for detector in TUNED if detector not in idle),
        *(Row(detector) for detector in dict.fromkeys([*PLAIN, *other_channelnets(name)]) if detector not in idle),
        *(Row(detector, protocol=Protocol(csi_aware=True)) for detector in told),
        *map(Row, tight_bounds(name)),
        Row("ml"),
    ]


def papers_table() -> set[str]:
    """The detectors whose cost is set beside the ChannelNet paper's."""
    names = {*PLAIN, *TUNED, "ml", "detnet[size=published]", "re-mimo[size=published]"} - {"bound"}
    return names | set(other_channelnets("uma-64x32-qam16"))

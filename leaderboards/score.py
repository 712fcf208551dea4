"""Score every built-in detector on every frozen set, then rebuild the pages. Run it again to resume.

Each row is what `mimobench evaluate` gives for the command that the row records. How many points and vectors it
gets follows from its measured speed alone, except for the tight bounds.
"""

import json
import math
import os
import statistics
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import click
import psutil
from speeds import time_rows, time_slots, time_together

import mimobench
from mimobench.data.catalogue import catalogue, expand_suites
from mimobench.files import write_text
from mimobench.leaderboard.ranking import base_name
from mimobench.options import as_flags
from mimobench.plugins.spec import Spec
from mimobench.progress import log, show_notices
from mimobench.running.description import Description
from mimobench.running.subjects import subjects_of
from mimobench.scoring.protocol import RULE, Protocol
from mimobench.scoring.request import Request
from mimobench.scoring.results.curve import Provisional
from mimobench.scoring.results.files import result_path, write_result
from mimobench.scoring.results.result import Result
from mimobench.scoring.results.stopping import channels_to_stop
from mimobench.scoring.scorer import Scorer, open_scorer
from mimobench.training.tuning import tune_with

RESULTS = Path("leaderboards/results")
ENTRY = Path("leaderboards/entries/langevin")
# In each set's folder: the file of each row, since its name holds the values that were chosen.
INDEX = "rows.json"
# Processor minutes for one row on one set.
WHOLE_CURVE = 2
TRIAL = 2
RANKED = 20
TUNING = 2
TIMING = 0.25
NODE_BUDGETS = (10**5, 10**6, 10**7)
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
TUNED = [*(name for name, row in BUILT_IN.items() if row["tuning"]), "kbest[k=8]", "kbest[k=512]"]
# A detector that is tuned has a row at its defaults too only if that row has been published.
PLAIN = [
    *(name for name in BUILT_IN if name not in (*TUNED, *TIGHT_BOUNDS, "ml", "ml-gurobi")),
    *("amp", "lama", "oamp", "ep", "kbest", "oampnet[parameters=4]", "mmnet[steps=0]"),
]
DECIDED_BY_LLRS = ("list-ep",)
TOLD_THE_CSI_ERROR = ("mmse", "oamp", "oampnet", "ep", "kbest", "amp-gnn")
STUDY_SETS = {
    "study-d": ("rayleigh-64x32-qam64",),
    "study-": ("rayleigh-64x32-qam16", "student-t-64x32-qam16", "laplace-64x32-qam16"),
}
CHANNELNETS = {"ChannelNetMLP": "channelnet-mlp", "ChannelNetConv": "channelnet-conv"}


@dataclass(frozen=True)
class Row:
    detector: str
    tuned: bool = False
    protocol: Protocol = field(default_factory=Protocol)

    def __str__(self) -> str:
        flags = [str(word).lstrip("-") for word in as_flags(self.protocol.flags)]
        return " ".join([self.detector, *(["tuned"] if self.tuned else []), *flags])


def other_channelnets(name: str) -> Iterator[str]:
    """Those of other sizes than the paper's, where they were trained, and the studies' on their sets."""
    for weights in mimobench.list_weights():
        if detector := CHANNELNETS.get(weights["detector"]):
            usual = mimobench.load_detector(detector)
            settings = {key: str(value) for key, value in weights["parameters"].items() if value != getattr(usual, key)}
            if weights.get("study"):
                if name in next(sets for start, sets in STUDY_SETS.items() if weights["name"].startswith(start)):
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
    return [
        *(Row(detector) for detector in dict.fromkeys([*PLAIN, *other_channelnets(name)]) if detector not in idle),
        *(Row(detector, tuned=True) for detector in TUNED if detector not in idle),
        *(Row(detector, protocol=Protocol(csi_aware=True)) for detector in told),
        *map(Row, tight_bounds(name)),
        Row("ml"),
    ]


def processor_minutes() -> float:
    total = 0.0
    for worker in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += sum(worker.cpu_times()[:2])
    return total / 60


@dataclass
class Board:
    scorer: Scorer
    dataset: mimobench.Dataset
    fresh: bool = False  # whether to pass over the work that the journal holds

    def score(self, detector: str, request: Request) -> Result:
        return self.scorer.score(
            subjects_of(detector)[0], self.dataset, replace(request, mention_reuse=False, fresh=self.fresh)
        )

    def describe(self, detector: str) -> Description:
        return self.scorer.describe(subjects_of(detector)[0], self.dataset)

    def minutes_a_channel(self, detector: str, snr_db: float | None = None, least: int = 1) -> float:
        """At `snr_db` or the middle point, from ever larger samples, of which the first only loads and compiles.

        The last has more than `least` channels, unless a smaller one was slow already.
        """
        recipe = self.dataset.recipe
        channels = 1
        snr_db = recipe.snr_db[len(recipe.snr_db) // 2] if snr_db is None else snr_db
        measure = "rate" if Request().goal(self.dataset).measure.soft else None
        while True:
            request = Request([snr_db], full=True, max_vectors=channels * recipe.vectors, measure=measure)
            before = processor_minutes()
            self.scorer.score(subjects_of(detector)[0], self.dataset, request, reuse=False)
            spent = processor_minutes() - before
            if channels >= recipe.channels or (channels > 1 and spent > (0.01 if channels > least else TIMING)):
                return max(spent, 1e-4) / channels
            channels = min(4 * channels, recipe.channels)

    def vectors_for(self, minutes: float, cost: float) -> int:
        """At each of two points, in whole blocks."""
        block = self.dataset.recipe.block_channels
        return max(1, int(minutes / cost / 2 / block)) * block * self.dataset.recipe.vectors

    def affordable(self, detector: str, cost: float, request: Request) -> Request:
        """The whole curve if that is cheap, else the points around the target: in full, unless that takes too long."""
        recipe = self.dataset.recipe
        if cost * recipe.channels * len(recipe.snr_db) <= WHOLE_CURVE:
            return request
        request = replace(request, near_target=True)
        if cost * recipe.channels * 2 <= RANKED:
            return request
        capped = replace(request, max_vectors=self.vectors_for(TRIAL, cost))
        return request if cost * channels_needed(self.score(detector, capped)) <= RANKED else capped

    def tuned(self, detector: str) -> str:
        goal = Request().goal(self.dataset)
        values = self.describe(detector).facts.tuning
        if list(values) == ["floor"] and not goal.measure.soft:  # it shapes the LLRs alone
            return detector
        cost = self.minutes_a_channel(detector) * math.prod(map(len, values.values()))
        if "iterations" in values:
            usual = self.describe(detector).facts.parameters["iterations"]
            cost *= statistics.fmean(map(int, values["iterations"])) / usual
        vectors = min(32_768, max(2048, self.vectors_for(TUNING, cost)))
        return tune_with(self.scorer, subjects_of(detector)[0], self.dataset.name, goal, vectors).detector

    def sphere_decoder(self) -> Result:
        """Its cost soars as the SNR falls. So it starts where a wide K-best crosses, with all the nodes it can."""
        grid = self.dataset.recipe.snr_db
        guide = self.score("kbest[k=512]", Request(near_target=True, figure_only=True))
        start = grid.index(min(guide.counts))
        costs = dict[str, float]()
        for name in (*(f"ml[nodes={nodes}]" for nodes in NODE_BUDGETS), "ml"):
            cost = self.minutes_a_channel(name, grid[start], least=16)
            if costs and cost * channels_needed(guide) > RANKED:
                break
            costs[name] = cost
        name, cost = costs.popitem()
        while True:
            result = self.score(name, self.affordable(name, cost, Request(grid[start:])))
            if start and result.provisional == Provisional.ALREADY_REACHED:
                start -= 1
            elif costs and result.provisional == Provisional.TOO_FEW:  # a rank is worth more than nodes
                name, cost = costs.popitem()
            else:
                return result

    def result(self, row: Row) -> Result:
        request = Request(protocol=row.protocol)
        if self.describe(row.detector).declined:
            return self.score(row.detector, request)
        if row.detector == "ml":
            return self.sphere_decoder()
        if Spec.parse(row.detector).name in TIGHT_BOUNDS:
            return self.score(row.detector, replace(request, near_target=True))
        name = self.tuned(row.detector) if row.tuned else row.detector
        cost = row.protocol.passes * self.minutes_a_channel(name)
        return self.score(name, self.affordable(name, cost, request))

    def is_current(self, path: Path) -> bool:
        """Whether the file has the weights or the refusal, the revision and the rule that it would get today."""
        if not path.exists():
            return False
        stored = mimobench.read_result(path)
        now = self.describe(stored.detector)
        if (stored.weights, stored.metadata.declined) != (now.facts.weights or {}, now.declined):
            return False
        if not stored.counts:
            return True
        # A revision changes LLRs, and so the decisions of a detector that has no others.
        revised = stored.metadata.detector.revision != now.facts.revision
        if stored.goal.measure.soft:
            return stored.protocol.rule == RULE and not revised
        return not (revised and base_name(stored) in DECIDED_BY_LLRS)

    def enter_langevin(self) -> None:
        name = self.dataset.name
        if not (ENTRY / f"{name}.parquet").exists() and not self.describe("langevin").declined:
            request = self.affordable("langevin", self.minutes_a_channel("langevin"), Request())
            options = {"near_target": request.near_target, "max_vectors": request.max_vectors}
            mimobench.submit("langevin", ENTRY, dataset=name, jobs=self.scorer.pool.capacity, **options)  # type: ignore[arg-type]


def channels_needed(trial: Result) -> int:
    """To meet the stopping rule at all of its points."""
    return sum(
        channels_to_stop(rows, trial.goal.measure, trial.shape, trial.recipe.channels) for rows in trial.counts.values()
    )


def files_of(name: str) -> dict[str, str]:
    """Read anew for each row, since another run may be scoring other detectors."""
    index = RESULTS / name / INDEX
    return json.loads(index.read_bytes()) if index.exists() else {}


def fill(board: Board, wanted: list[str], again: bool) -> None:
    name = board.dataset.name
    rows = rows_of(name)
    for row in rows:
        if wanted and Spec.parse(row.detector).name not in wanted:
            continue
        files = files_of(name)
        if again or str(row) not in files or not board.is_current(RESULTS / name / files[str(row)]):
            result = board.result(row)
            write_result(result, path := result_path(RESULTS, result), force=True)
            files = files_of(name) | {str(row): path.name}
            write_text(RESULTS / name / INDEX, json.dumps(files, indent=1, sort_keys=True) + "\n")
            unranked = result.provisional and f", provisional: {result.provisional}"
            log.info("%s: %s%s", name, result.detector, ", skipped" if result.skipped else unranked or "")
    if (files := files_of(name)).keys() >= set(map(str, rows)):
        for path in set((RESULTS / name).glob("*.parquet")) - {RESULTS / name / files[str(row)] for row in rows}:
            path.unlink()
    if (not wanted or "langevin" in wanted) and not board.dataset.recipe.slot:
        board.enter_langevin()


def papers_table() -> set[str]:
    """The detectors whose cost is set beside the ChannelNet paper's."""
    names = {*PLAIN, *TUNED, "ml", "detnet[size=published]", "re-mimo[size=published]"} - {"bound"}
    return names | set(other_channelnets("uma-64x32-qam16"))


@click.command(help=__doc__)
@click.option("--dataset", default="all", help="Sets or suites, as a comma list.")
@click.option("--detector", default="", help="Names without parameters, as a comma list.  [default: all]")
@click.option("--again", is_flag=True, help="Score rows that exist too, as after a change to a detector's decisions.")
@click.option("--jobs", type=int)
def main(dataset: str, detector: str, again: bool, jobs: int | None) -> None:
    os.chdir(Path(__file__).parents[1])
    show_notices()
    with open_scorer(jobs) as scorer:
        for name in expand_suites(dataset.split(",")):
            fill(
                Board(scorer, mimobench.open_dataset(name), fresh=again), detector.split(",") if detector else [], again
            )
    if (dataset, detector) == ("all", ""):
        time_together(RESULTS / "complexity-qam64.json", papers_table())
        time_rows(RESULTS, BUILT_IN)
        time_slots(RESULTS, [*BUILT_IN, *RECEIVERS])
        mimobench.build_leaderboard(output="leaderboards", force=True)
    else:
        log.info("Rebuild the pages with `mimobench leaderboard -o leaderboards --force`.")


if __name__ == "__main__":
    main()

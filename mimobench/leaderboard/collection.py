"""Gather what a leaderboard is made from."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mimobench.contract.kinds import Kind
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path, read_toml, shipped
from mimobench.inspection.complexity import read_complexity
from mimobench.leaderboard.plausibility import impossibility
from mimobench.progress import log
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.results.crossing import first_crossing
from mimobench.scoring.results.entry_files import entry_objection
from mimobench.scoring.results.files import read_result, result_files
from mimobench.scoring.results.result import Result

PUBLISHED_FOLDERS = ("leaderboards/results", "leaderboards/entries")
# Results on sets that are not frozen. They serve the claims page, and have no boards.
STUDIES = "leaderboards/studies"


@dataclass(frozen=True)
class Quoted:
    """A curve from the literature."""

    dataset: str
    detector: str
    measure: str
    source: str
    note: str
    curve: dict[float, float]

    def crossing(self, target: float) -> float:
        points = sorted(self.curve)
        return first_crossing(points, MEASURES[self.measure].shortfall([self.curve[snr] for snr in points], target))


@dataclass
class Collection:
    results: list[Result] = field(default_factory=list)
    timings: list[dict[str, Any]] = field(default_factory=list)
    quoted: list[Quoted] = field(default_factory=list)
    notes: list[dict[str, Any]] = field(default_factory=list)
    is_whole: bool = False  # whether it has every published result


def published_results(dataset: str = "") -> list[Result]:
    files = [path for folder in PUBLISHED_FOLDERS for path in result_files(shipped(folder))]
    return [read_result(path) for path in files if not dataset or dataset in (path.parent.name, path.stem)]


def study_results() -> list[Result]:
    return [read_result(path) for path in result_files(shipped(STUDIES))]


def collect(sources: Iterable[PathLike], published: bool, all_boards: bool = True) -> Collection:
    """With the `published` results: all of them, or only those on the sets that the `sources` have results on."""
    folders = [shipped(folder) for folder in PUBLISHED_FOLDERS] if published else []
    own: list[Result] = []
    for source in map(local_path, sources):
        if not (files := result_files(source)):
            raise MimobenchError(f"{source} holds no result files; make some with `mimobench evaluate -o {source}`")
        folders.append(source)
        own += map(read_result, files)
    collection = Collection(quoted=_quoted(), notes=read_toml(shipped("leaderboards/results/notes.toml"))["note"])
    collection.is_whole = published and (all_boards or not own)
    if collection.is_whole:
        collection.results = published_results()
    elif published:
        frozen = sorted({result.dataset for result in own if result.metadata.dataset.official})
        collection.results = [result for name in frozen for result in published_results(name)]
    for result in own:
        _add(collection.results, result)
    raise_objections(collection.results)
    collection.timings = [
        read_complexity(path) for folder in folders for path in sorted(folder.rglob("complexity*.json"))
    ]
    if not collection.results:
        raise MimobenchError("there are no results to show; name a folder that `mimobench evaluate -o` wrote")
    return collection


def raise_objections(results: list[Result]) -> None:
    """Mark the rows that their own entry does not vouch for, and those that cannot be true."""
    by_dataset: dict[str, list[Result]] = {}
    for result in results:
        by_dataset.setdefault(result.digest, []).append(result)
    for result in results:
        result.objection = entry_objection(result) or impossibility(result, by_dataset[result.digest])


def _add(results: list[Result], new: Result) -> None:
    if new.metadata.detector.kind == Kind.UNPUBLISHABLE:
        log.warning("%s is left out, since Gurobi's licence forbids publishing benchmarks of it.", new.path)
        return
    name = new.detector
    copy = 1
    while twin := next((old for old in results if _place(old) == _place(new)), None):
        if twin.counts.keys() == new.counts.keys() and all(
            np.array_equal(twin.counts[s], new.counts[s]) for s in new.counts
        ):
            return
        copy += 1
        new.metadata = new.metadata.with_detector(name=f"{name} #{copy}", family=f"{name} #{copy}")
    results.append(new)


def _place(result: Result) -> tuple[object, ...]:
    return result.digest, result.goal, result.label


def _quoted() -> list[Quoted]:
    curves: dict[tuple[str, ...], Quoted] = {}
    with shipped("leaderboards/results/published.csv").open(newline="") as stream:
        for row in csv.DictReader(stream):
            measure = "ser" if row["ser"] else "ber"
            key = (row["dataset"], row["detector"], measure, row["source"])
            curves.setdefault(key, Quoted(*key, row["note"], {})).curve[float(row["snr_db"])] = float(row[measure])
    return list(curves.values())

"""An entry: the folder that goes into a pull request, with all that is needed to run its detector again."""

import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from msgspec import structs

from mimobench.entries.twin import pooled_flag
from mimobench.files import (
    atomic_write,
    command_line,
    make_folder,
)
from mimobench.inspection.complexity import complexity, read_complexity, time_on_slots, write_complexity
from mimobench.plugins.spec import Spec
from mimobench.running.subjects import Subject
from mimobench.scoring.results.entry_files import counts_digest, read_entry, write_entry
from mimobench.scoring.results.files import write_result
from mimobench.scoring.results.result import Result

_TIMES = "complexity.json"


@dataclass(frozen=True)
class Entry:
    """`flags` has a line for each sign that the detector does better on a frozen set than it can on fresh draws."""

    path: Path
    results: list[Result] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)


def write_entry_folder(
    entry: Entry, kept: list[Result], subject: Subject, files: dict[str, str], twins: list[Any]
) -> None:
    assert subject.spec is not None
    portable = _portable(subject.spec, files)
    estimator = subject.estimator and subject.estimator.spec and _portable(subject.estimator.spec, files)
    scored = {result.dataset for result in entry.results}
    earlier = read_entry(entry.path) if kept else {"counts_digests": {}, "flags": [], "twins": []}
    entry.flags[:0] = earlier["flags"]
    twins = [twin for twin in earlier["twins"] if twin["dataset"] not in scored] + twins
    sigmas = {twin["dataset"]: twin["sigmas"] for twin in twins if "sigmas" in twin}
    if not entry.flags and (flag := pooled_flag(list(sigmas.values()))):
        entry.flags.append(flag)
    with atomic_write(entry.path) as partial:
        if kept:
            shutil.copytree(entry.path, partial)
        for name, source in files.items():
            make_folder((partial / name).parent)
            shutil.copyfile(source, partial / name)
        rows = _timed(subject, entry.results, partial / _TIMES)
        for row in rows:
            if row["detector"] == subject.name:
                row["detector"] = portable
            if subject.estimator and row.get("estimator") == subject.estimator.name:
                row["estimator"] = estimator
        write_complexity(rows, partial / _TIMES)
        for result in entry.results:
            _relabel(result, portable, subject.name)
            if estimator:
                _relabel_estimator(result, estimator)
        entry.results[:0] = [result for result in kept if result.dataset not in scored]
        for result in entry.results:
            result.metadata = result.metadata.changed(flagged=bool(entry.flags))
            write_result(result, partial / f"{result.dataset}.parquet", force=True)
            result.path = entry.path / f"{result.dataset}.parquet"
        digests = earlier["counts_digests"] | {result.dataset: counts_digest(result) for result in entry.results}
        card = entry.results[-1].metadata.detector.card
        write_entry(
            partial,
            {"detector": portable, "card": card, "counts_digests": digests, "flags": entry.flags, "twins": twins},
        )


def _portable(spec: Spec, files: dict[str, str]) -> str:
    """The detector's name with its files as they lie in the entry."""
    name = f"{spec.file.name}:{spec.class_name}".rstrip(":") if spec.file else spec.name
    copied = {file.split("/")[0] for file in files}
    return str(
        Spec(
            name,
            {key: Path(value).name if Path(value).name in copied else value for key, value in spec.parameters.items()},
        )
    )


def _relabel(result: Result, portable: str, original: str) -> None:
    record = result.metadata
    spec = Spec.parse(portable)
    family = Spec(
        spec.name, {key: value for key, value in spec.parameters.items() if key not in record.detector.tuning}
    )
    weights = result.weights | {"name": Path(result.weights["name"]).name} if result.weights else None
    start, portable_start = (command_line("evaluate", "--detector", name) for name in (original, portable))
    result.metadata = record.changed(command=(record.command or "").replace(start, portable_start, 1)).with_detector(
        name=portable,
        spec=portable,
        family=str(family),
        parameters=record.detector.portable_parameters,
        weights=weights,
    )


def _relabel_estimator(result: Result, portable: str) -> None:
    record = result.metadata
    if facts := record.detector.estimator:
        words, portable_words = (command_line("--estimator", name).partition(" ")[2] for name in (facts.name, portable))
        command = (record.command or "").replace(words, portable_words, 1)
        facts = structs.replace(
            facts, name=portable, spec=portable, family=portable, parameters=facts.portable_parameters
        )
        protocol = replace(record.protocol, estimator=portable)
        result.metadata = record.changed(command=command, protocol=protocol).with_detector(estimator=facts)


def _timed(subject: Subject, results: list[Result], path: Path) -> list[dict[str, Any]]:
    """The rows at `path`, with one against mmse for each size and modulation, or set of slots, that is new to them."""
    rows = read_complexity(path)["rows"] if path.exists() else []
    flat = [result.recipe for result in results if result.counts and not result.recipe.slot]
    shapes = {(recipe.qam, recipe.rx, recipe.tx) for recipe in flat}
    shapes -= {(row["qam"], row["rx"], row["tx"]) for row in rows if "dataset" not in row}
    for qam in sorted({shape[0] for shape in shapes}):
        sizes = [f"{rx}x{tx}" for order, rx, tx in sorted(shapes) if order == qam]
        rows += complexity(subject.name, sizes=sizes, qam=qam)
    timed = {row.get("dataset") for row in rows}
    for result in results:
        if result.counts and result.recipe.slot and result.dataset not in timed:
            rows += time_on_slots([(subject, result.passes)], result.dataset)
    return rows

"""Check and score a detector, and write the entry that goes into a pull request."""

import shutil
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mimobench.contract.kinds import Kind
from mimobench.data.cache import open_dataset
from mimobench.data.catalogue import frozen_set
from mimobench.data.dataset import Dataset
from mimobench.entries.twin import pooled_flag, run_twin_test
from mimobench.errors import MimobenchError
from mimobench.files import (
    PathLike,
    atomic_write,
    command_line,
    file_digest,
    file_lock,
    local_path,
    make_folder,
    refuse_overwrite,
    scratch,
    slug,
)
from mimobench.inspection.check import check_in
from mimobench.inspection.complexity import complexity, read_complexity, write_complexity
from mimobench.leaderboard.collection import published_results
from mimobench.leaderboard.plausibility import impossibility
from mimobench.plugins.facts import DetectorFacts
from mimobench.plugins.reads import is_file_state
from mimobench.plugins.spec import Spec
from mimobench.progress import log
from mimobench.running.description import Description
from mimobench.running.pool import DEFAULT_TIMEOUT
from mimobench.running.subjects import Subject, subjects_of
from mimobench.running.tasks import Describe
from mimobench.scoring.evaluate import Datasets, dataset_sources
from mimobench.scoring.request import Request
from mimobench.scoring.results.entry_files import ENTRY_FILE, counts_digest, entry_objection, read_entry, write_entry
from mimobench.scoring.results.files import read_result, write_result
from mimobench.scoring.results.result import Result
from mimobench.scoring.results.stopping import ENOUGH_CHANNELS
from mimobench.scoring.scorer import Scorer, open_scorer

_TIMES = "complexity.json"


@dataclass(frozen=True)
class Entry:
    """`flags` has a line for each sign that the detector does better on a frozen set than it can on fresh draws."""

    path: Path
    results: list[Result] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)


def submit(
    detector: str,
    output: PathLike | None = None,
    *,
    dataset: Datasets = "all",
    max_vectors: int | None = None,
    near_target: bool = False,
    fresh: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    timeout: float = DEFAULT_TIMEOUT,
    max_memory: float | None = None,
    force: bool = False,
) -> Entry:
    """Write the entry to `output`, by default entries/NAME, scoring each set by its own measure.

    Sets are added to an entry that the same detector has there. With `force`, it is replaced instead.
    """
    subjects = subjects_of(detector)
    names = [_frozen_name(source) for source in dataset_sources(dataset)]
    if len(subjects) > 1 or subjects[0].spec is None:
        raise MimobenchError("submit takes one detector, by its name or as my.py:MyDetector; name them one at a time")
    subject = subjects[0]
    spec = subjects[0].spec
    path = local_path(output or Path("entries") / slug(spec.class_name.lower() or Path(spec.name).stem))
    if path.exists() and not (path / ENTRY_FILE).exists():
        raise MimobenchError(f"{path} is not an entry, so it will not be replaced; choose another name with -o")
    if path.exists() and not force and read_entry(path)["counts_digests"].keys() >= set(names):
        refuse_overwrite(path, force)
    _warn_of_cap(names, max_vectors)
    request = Request(max_vectors=max_vectors, near_target=near_target, fresh=fresh)
    entry = Entry(path)
    twins = list[Any]()
    files = dict[str, str]()
    with ExitStack() as writing:
        with open_scorer(jobs, scheduler, device, timeout, max_memory) as scorer:
            _admit(scorer, subject)
            with _one_writer():
                kept = [] if force else _still_valid(scorer, subject, path)
            for name in (name for name in names if name not in [result.dataset for result in kept]):
                job = scorer.job(subject, open_dataset(name), request)
                entry.results.append(result := job.result())
                files |= _files_of(job.description.files, job.counter.journal.files, Path(job.description.root))
                log.info("%s: %s", name, result.skipped or "scored; now its twin")
                if result.counts:
                    test = run_twin_test(scorer, subject, result, list(result.counts))
                    twins += test.as_records()
                    entry.flags.extend(test.flags)
                    if objection := impossibility(result, published_results(name)):
                        entry.flags.append(f"{name}: {objection}")
            if not any(result.counts for result in entry.results):
                raise MimobenchError(f"{subject.name} declined every set: {entry.results[0].skipped}")
            writing.enter_context(_one_writer())
            # Read again, since another run may have added sets meanwhile.
            kept = [] if force else _still_valid(scorer, subject, path)
        _write(entry, kept, subject, files, twins)
    return entry


def _one_writer() -> AbstractContextManager[None]:
    return file_lock(scratch("locks") / "entries")


def _frozen_name(source: str | Dataset) -> str:
    if isinstance(source, Dataset) and not source.official:
        raise MimobenchError(f"{source.path} is not a frozen set; entries are scored on those alone")
    return source if isinstance(source, str) else source.name


def _warn_of_cap(names: list[str], max_vectors: int | None) -> None:
    recipes = [frozen_set(name).recipe for name in names]
    if max_vectors and any(max_vectors < recipe.channels * recipe.vectors for recipe in recipes):
        certain = all(max_vectors < ENOUGH_CHANNELS * recipe.vectors for recipe in recipes)
        log.warning(
            "Note: with --max-vectors %d, rows %s provisional and have no rank%s. "
            "--near-target saves time and keeps the rank.",
            *(max_vectors, *(("will be", "") if certain else ("are", " wherever it cuts the stopping rule short"))),
        )


def _admit(scorer: Scorer, subject: Subject) -> None:
    if scorer.pool.call(Describe(subject)).facts.kind != Kind.DETECTOR:
        raise MimobenchError(f"{subject.name} is never ranked, so it cannot be submitted; use `mimobench evaluate`")
    for title, failure in check_in(scorer.pool, subject).items():
        if failure:
            raise MimobenchError(f"detector {subject.name} fails the check '{title}': it {failure}")


def _still_valid(scorer: Scorer, subject: Subject, path: Path) -> list[Result]:
    """The entry's results, if the detector is still the one that gave them. A skip gets a second chance."""
    results = [result for result in map(read_result, sorted(path.glob("*.parquet"))) if result.counts]
    for result in results:
        description = scorer.pool.call(Describe(subject, result.recipe))
        stored = result.metadata.detector
        if (
            description.facts.identity != stored.identity
            or _data_changed(stored, description)
            or entry_objection(result)
        ):
            raise MimobenchError(
                f"{path} holds another detector, or an earlier form of this one; pass --force to replace it"
            )
    return results


def _data_changed(stored: DetectorFacts, today: Description) -> bool:
    """Whether a file that the detector read then has other contents now."""
    read_today = {Path(name).name: state for name, state in today.reads.items()}
    for name, digest in stored.data_files.items():
        beside = Path(today.root, name)
        if read_today.get(Path(name).name, digest) != digest or (beside.is_file() and file_digest(beside) != digest):
            return True
    return False


def _files_of(described: dict[str, str], read: dict[str, str], root: Path) -> dict[str, str]:
    """With those beside its source that it read only while detecting."""
    late = (name for name, state in read.items() if is_file_state(state) and not Path(name).is_absolute())
    return {name: str(root / name) for name in late} | described


def _write(entry: Entry, kept: list[Result], subject: Subject, files: dict[str, str], twins: list[Any]) -> None:
    assert subject.spec is not None
    portable = _portable(subject.spec, files)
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
        _time(subject, portable, entry.results, partial / _TIMES)
        for result in entry.results:
            _relabel(result, portable, subject.name)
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


def _time(subject: Subject, portable: str, results: list[Result], path: Path) -> None:
    """Against mmse in one run, at each size and modulation that is new to the entry."""
    rows = read_complexity(path)["rows"] if path.exists() else []
    shapes = {(r.recipe.qam, r.recipe.rx, r.recipe.tx) for r in results if r.counts} - {
        (row["qam"], row["rx"], row["tx"]) for row in rows
    }
    for qam in sorted({shape[0] for shape in shapes}):
        timed = complexity(
            subject.name, sizes=[f"{rx}x{tx}" for order, rx, tx in sorted(shapes) if order == qam], qam=qam
        )
        rows += [row | {"detector": portable} if row["detector"] == subject.name else row for row in timed]
    write_complexity(rows, path)

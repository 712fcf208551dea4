"""Check and score a detector, and write the entry that goes into a pull request."""

from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from mimobench.contract.kinds import Kind, Role
from mimobench.contract.scenario import scenario_of
from mimobench.data.cache import open_dataset
from mimobench.data.catalogue import frozen_set
from mimobench.data.dataset import Dataset
from mimobench.entries.entry import Entry, write_entry_folder
from mimobench.entries.twin import run_twin_test
from mimobench.errors import MimobenchError
from mimobench.files import (
    PathLike,
    file_digest,
    file_lock,
    local_path,
    refuse_overwrite,
    scratch,
    slug,
)
from mimobench.inspection.check import Check, check_in
from mimobench.leaderboard.collection import published_results
from mimobench.leaderboard.plausibility import impossibility
from mimobench.plugins.facts import DetectorFacts
from mimobench.plugins.reads import is_file_state
from mimobench.progress import log
from mimobench.running.description import Description
from mimobench.running.pool import DEFAULT_TIMEOUT
from mimobench.running.subjects import Subject, estimator_subject, subjects_of
from mimobench.running.tasks import Describe
from mimobench.scoring.evaluate import Datasets, dataset_sources
from mimobench.scoring.job import Job
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.request import Request
from mimobench.scoring.results.entry_files import ENTRY_FILE, entry_objection, read_entry
from mimobench.scoring.results.files import read_result
from mimobench.scoring.results.result import Result
from mimobench.scoring.results.stopping import ENOUGH_CHANNELS
from mimobench.scoring.scorer import Scorer, open_scorer, with_estimator


def submit(
    detector: str,
    output: PathLike | None = None,
    *,
    dataset: Datasets = "all",
    estimator: str | None = None,
    passes: int | None = None,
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

    A receiver, and a detector with an `estimator` or `passes`, enters the sets of slots among those named.
    Sets are added to an entry that the same detector has there. With `force`, it is replaced instead.
    """
    subjects = subjects_of(detector)
    names = [_frozen_name(source) for source in dataset_sources(dataset)]
    subject = replace(subjects[0], estimator=None if estimator is None else estimator_subject(estimator))
    if len(subjects) > 1 or not subject.is_named:
        raise MimobenchError("submit takes one detector, by its name or as my.py:MyDetector; name them one at a time")
    protocol = Protocol.from_arguments({"estimator": subject.estimator and subject.estimator.name, "passes": passes})
    if protocol.flags:
        names = _sets_of_slots(names, "--estimator and --passes are ranked")
    path = local_path(output or Path("entries") / _default_name(subject, protocol))
    if path.exists() and not (path / ENTRY_FILE).exists():
        raise MimobenchError(f"{path} is not an entry, so it will not be replaced; choose another name with -o")
    if path.exists() and not force and read_entry(path)["counts_digests"].keys() >= set(names):
        refuse_overwrite(path, force)
    _warn_of_cap(names, max_vectors)
    request = Request(protocol=protocol, max_vectors=max_vectors, near_target=near_target, fresh=fresh)
    entry = Entry(path)
    twins = list[Any]()
    files = dict[str, str]()
    with ExitStack() as writing:
        with open_scorer(jobs, scheduler, device, timeout, max_memory) as scorer:
            if _admit(scorer, subject).role == Role.RECEIVER:
                names = _sets_of_slots(names, f"{subject.name} is a whole receiver, and runs")
            with _one_writer():
                kept = [] if force else _still_valid(scorer, subject, protocol, path)
            for name in (name for name in names if name not in [result.dataset for result in kept]):
                job = scorer.job(subject, open_dataset(name), request)
                _require_no_memory(scorer, job)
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
            kept = [] if force else _still_valid(scorer, subject, protocol, path)
        write_entry_folder(entry, kept, subject, files, twins)
    return entry


def _one_writer() -> AbstractContextManager[None]:
    return file_lock(scratch("locks") / "entries")


def _frozen_name(source: str | Dataset) -> str:
    if isinstance(source, Dataset) and not source.official:
        raise MimobenchError(f"{source.path} is not a frozen set; entries are scored on those alone")
    return source if isinstance(source, str) else source.name


def _sets_of_slots(names: list[str], who: str) -> list[str]:
    chosen = [name for name in names if frozen_set(name).recipe.slot]
    if not chosen:
        raise MimobenchError(f"{who} on sets of slots alone; give --dataset slot")
    return chosen


def _default_name(subject: Subject, protocol: Protocol) -> str:
    specs = [member.spec for member in subject.members if member.spec]
    words = [spec.class_name.lower() or Path(spec.name).stem for spec in specs]
    if protocol.passes > 1:
        words.append(f"{protocol.passes}-passes")
    return slug("-".join(words))


def _warn_of_cap(names: list[str], max_vectors: int | None) -> None:
    recipes = [frozen_set(name).recipe for name in names]
    if max_vectors and any(max_vectors < recipe.channels * recipe.vectors for recipe in recipes):
        certain = all(max_vectors < ENOUGH_CHANNELS * recipe.vectors for recipe in recipes)
        log.warning(
            "Note: with --max-vectors %d, rows %s provisional and have no rank%s. "
            "--near-target saves time and keeps the rank.",
            *(max_vectors, *(("will be", "") if certain else ("are", " wherever it cuts the stopping rule short"))),
        )


def _admit(scorer: Scorer, subject: Subject) -> DetectorFacts:
    """Check it and its estimator, and return its facts."""
    described = [scorer.pool.call(Describe(member)).facts for member in subject.members]
    if described[0].role == Role.ESTIMATOR:
        raise MimobenchError(f"{subject.name} is a channel estimator; submit a detector, with it as --estimator")
    for member, facts in zip(subject.members, described, strict=True):
        if facts.kind != Kind.DETECTOR:
            raise MimobenchError(f"{member.name} is never ranked, so it cannot be submitted; use `mimobench evaluate`")
        _require_passed(check_in(scorer.pool, member), facts)
    return described[0]


def _require_passed(findings: dict[str, str | None], facts: DetectorFacts) -> None:
    for title, failure in findings.items():
        if failure:
            raise MimobenchError(f"{facts.role} {facts.name} fails the check '{title}': it {failure}")


def _require_no_memory(scorer: Scorer, job: Job) -> None:
    """The check of other SNRs, on this set's own size and points: a method could keep a trick for them alone."""
    if job.description.declined:
        return
    facts = job.description.facts
    for member, own in zip(job.counter.subject.members, (facts, facts.estimator), strict=False):
        assert own is not None
        recipe = job.dataset.recipe.of_elements() if own.role == Role.DETECTOR else job.dataset.recipe
        if not member.built_in:
            check = Check.like(member, recipe, job.counter.scenario.coded, other_points_only=True)
            _require_passed(scorer.pool.call(check), own)


def _still_valid(scorer: Scorer, subject: Subject, protocol: Protocol, path: Path) -> list[Result]:
    """The entry's results, if the detector is still the one that gave them. A skip gets a second chance."""
    results = [result for result in map(read_result, sorted(path.glob("*.parquet"))) if result.counts]
    for result in results:
        chain = with_estimator(subject, protocol, result.recipe)
        scenario = scenario_of(result.recipe, result.goal.measure.soft)
        description = scorer.pool.call(Describe(chain, result.recipe, scenario=scenario))
        stored = result.metadata.detector
        if (
            description.facts.identity != stored.identity
            or result.passes != protocol.passes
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

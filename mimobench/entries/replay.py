"""Score a stored result again, and judge the difference."""

import random
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from mimobench.contract.kinds import Role
from mimobench.data.cache import open_dataset
from mimobench.data.dataset import Dataset
from mimobench.data.rebuild import rebuilt, why_not_rebuildable
from mimobench.entries.same_counts import Counts, judge
from mimobench.entries.same_record import record_difference
from mimobench.entries.twin import TwinTest, deciding_points, pooled_flag, run_twin_test
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path
from mimobench.leaderboard.collection import published_results
from mimobench.leaderboard.plausibility import impossibility
from mimobench.plugins.facts import DetectorFacts
from mimobench.plugins.spec import Spec, require_findable
from mimobench.progress import log
from mimobench.running.journal import Journal
from mimobench.running.pool import DEFAULT_TIMEOUT
from mimobench.running.subjects import Subject
from mimobench.scoring.counter import Counter
from mimobench.scoring.job import Job
from mimobench.scoring.portions import Portion
from mimobench.scoring.request import Request
from mimobench.scoring.results.entry_files import ENTRY_FILE, entry_objection, read_entry
from mimobench.scoring.results.files import read_result, result_files
from mimobench.scoring.results.result import Result
from mimobench.scoring.schedule import PointPlan
from mimobench.scoring.scorer import Scorer, open_scorer
from mimobench.version import __version__

# A new fit of the decoder's scale may differ by this factor, since rounding decides whether a small gain counts.
_SCALE_TOLERANCE = 1.3


def replay(
    results: PathLike | Iterable[PathLike],
    *,
    quick: bool = False,
    blocks: int = 1,
    sample: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    dataset: PathLike | None = None,
) -> dict[Path, str | None]:
    """Map each result file, or a random `sample` of them, to None if it replays, or else to what differs.

    The two points around the target are scored afresh in full, and an entry's on a new twin too. Each other point
    gets its first `blocks`, and one of them a later block at random; with `quick`, that is all that any point gets.
    The file's record must be what its detector says of itself today. This runs the detector that the file names.
    A self-reported result or a skip has nothing to replay, and gets a notice.
    A set of one's own is rebuilt from the recipe in the result, unless `dataset` is its file.
    """
    given = None if dataset is None else open_dataset(dataset)
    sources = [results] if isinstance(results, str | Path) else results
    paths = [path for source in sources for path in result_files(local_path(source))]  # type: ignore[union-attr]
    stored = [result for result in map(read_result, paths) if _has_counts_to_replay(result)]
    if not stored:
        raise MimobenchError("there is nothing to replay; name results that `mimobench evaluate` or `submit` wrote")
    _mention_missing_files(paths)
    chance = random.Random(seed)
    # A file that cannot be replayed at all fails whether or not it is in the sample.
    findings: dict[Path, str | None] = {
        result.path: finding for result in stored if result.path and (finding := _why_not_replayable(result))
    }
    stored = [result for result in stored if result.path not in findings]
    if sample and sample < len(stored):
        stored = chance.sample(stored, sample)
    with open_scorer(jobs, timeout=timeout) as scorer:
        run = Replay(scorer, quick, blocks, chance, given)
        for result in stored:
            assert result.path is not None
            findings[result.path] = run.finding(result)
    for path, finding in run.pooled_findings().items():
        findings[path] = findings[path] or finding
    return findings


def _has_counts_to_replay(result: Result) -> bool:
    if entry_objection(result):
        return True
    if not result.counts:
        log.warning("Not replayed: %s, whose detector declined the set.", result.path)
    elif result.metadata.self_reported:
        log.warning("Not replayed: %s, which is self-reported and has no rank.", result.path)
    return bool(result.counts) and not result.metadata.self_reported


def _mention_missing_files(paths: list[Path]) -> None:
    for folder in {path.parent for path in paths if (path.parent / ENTRY_FILE).exists()}:
        for name in read_entry(folder)["counts_digests"]:
            if not (folder / f"{name}.parquet").exists():
                log.warning("Not replayed: %s lists %s, and has no file for it.", folder / ENTRY_FILE, name)


def _why_not_replayable(result: Result) -> str | None:
    spec = result.metadata.detector.spec
    if not result.counts or result.metadata.self_reported:
        return f"{entry_objection(result)}; submit again"
    if not spec:
        return "it names no detector to run, so it has no rank; score a detector by its name or as my.py:MyDetector"
    if spec != result.detector:
        return f"it goes by the name {result.detector}, and its counts are those of {spec}; score it again"
    if not result.can_be_run_again:
        return "it names no estimator to run, so it has no rank; give one by its name or as my.py:MyEstimator"
    folders = result.path.parents if result.path else ()
    if not result.metadata.dataset.official and any((folder / ENTRY_FILE).exists() for folder in folders):
        return f"{result.dataset} is not a frozen set, and entries are scored on those alone; submit again"
    return None


@dataclass
class Replay:
    scorer: Scorer
    quick: bool
    blocks: int
    chance: random.Random
    given: Dataset | None = None
    _tests: dict[Path, TwinTest] = field(default_factory=dict)

    def finding(self, result: Result) -> str | None:
        """What differs, if anything. `result` names a detector."""
        try:
            job = self._job_for(result)
            if job.description.declined:
                return f"the detector now declines this set: {job.description.declined}"
            if difference := self._rescored(result, job) or _other_scale(result, job):
                return difference + _release_that_repeats(result)
            return self._unearned(result, job)
        except MimobenchError as error:
            return str(error)

    def pooled_findings(self) -> dict[Path, str]:
        """For the files of each entry whose twins fail when they are taken together."""
        findings: dict[Path, str] = {}
        for folder in {path.parent for path in self._tests}:
            tests = {path: test for path, test in self._tests.items() if path.parent == folder}
            if flag := pooled_flag([test.sigmas for test in tests.values()]):
                findings |= dict.fromkeys(tests, f"it does better on the frozen sets than on new twins ({flag})")
        return findings

    def _dataset_of(self, result: Result) -> Dataset:
        if result.metadata.dataset.official:
            return open_dataset(result.dataset)
        if self.given is not None and (self.given.digest, self.given.recipe) == (result.digest, result.recipe):
            return self.given
        if reason := why_not_rebuildable(result.recipe):
            raise MimobenchError(f"{result.dataset} cannot be rebuilt, since {reason}; give its file with --dataset")
        dataset = rebuilt(result.recipe, result.dataset)
        if dataset.digest != result.digest:
            raise MimobenchError(
                f"its recipe gives a set with digest {dataset.digest[:12]}, and it was scored on {result.digest[:12]}; "
                "score it again"
            )
        return dataset

    def _job_for(self, result: Result) -> Job:
        """With the detector as it was then: a later release may have other weights for the set, or a new revision."""
        assert result.path is not None
        dataset = self._dataset_of(result)
        ahead = Subject(result.estimator, Spec.parse(result.estimator, Role.ESTIMATOR)) if result.estimator else None
        subject = Subject(result.detector, Spec.parse(result.detector), estimator=ahead).found_in(result.path.parent)
        assert subject.spec is not None
        require_findable(subject.spec)
        if subject.estimator and subject.estimator.spec:
            require_findable(subject.estimator.spec)
        request = Request(protocol=result.protocol, decoder_scale=result.decoder_scale, **result.goal.as_dict())
        pins = _pins(result, self.scorer.describe(subject, dataset, request).facts)
        subject = replace(subject, spec=replace(subject.spec, parameters=subject.spec.parameters | pins))
        return self.scorer.job(subject, dataset, request, reuse=False)

    def _rescored(self, result: Result, job: Job) -> str | None:
        whole = [] if self.quick else deciding_points(result)
        portions = self._portions(result, job, whole)

        def run(counter: Counter) -> tuple[list[PointPlan], Counts]:
            plans = counter.run([PointPlan(chosen) for chosen in portions.values()])
            pairs = zip(portions, plans, strict=True)
            return plans, {snr_db: counter.counts_of(plan, result.counts[snr_db]) for snr_db, plan in pairs}

        plans, found = run(job.counter)
        if difference := record_difference(result, job.result_of(plans), whole):
            return difference
        if judge(result, found, whole):
            _, shaken = run(replace(job.counter, journal=Journal(None), jitter=True))
            return judge(result, found, whole, shaken)
        return None

    def _portions(self, result: Result, job: Job, whole: list[float]) -> dict[float, list[Portion]]:
        lucky = self.chance.choice([snr_db for snr_db in result.counts if snr_db not in whole] or whole)
        portions = {}
        for snr_db, counts in result.counts.items():
            every = job.portions(snr_db, len(counts))
            portions[snr_db] = every if snr_db in whole else every[: self.blocks]
            if snr_db == lucky and (later := every[len(portions[snr_db]) :]):
                portions[snr_db].append(self.chance.choice(later))
        return portions

    def _unearned(self, result: Result, job: Job) -> str | None:
        """Counts that replay may still be ones that the detector could not get on other draws."""
        assert result.path is not None
        subject = job.counter.subject
        if objection := entry_objection(result):
            return f"{objection}; submit again"
        # A set of one's own has no board, and so no rank to earn.
        if result.metadata.flagged or not result.metadata.dataset.official:
            return None
        if objection := impossibility(result, published_results(result.dataset)):
            return f"it has {objection}, which no detector can have on fresh draws"
        # A built-in detector cannot have learned the labels, unless it was given weights of someone else's.
        foreign = not subject.built_in or job.description.files or (result.path.parent / ENTRY_FILE).exists()
        if self.quick or not foreign:
            return None
        test = self._tests[result.path] = run_twin_test(self.scorer, subject, result, deciding_points(result))
        return f"it does better on the frozen set than on a new twin ({test.flags[0]})" if test.flags else None


def _other_scale(result: Result, job: Job) -> str | None:
    """A scale that was chosen on the test set would replay, so those that decide a BLER's figure are fitted again."""
    stated = result.decoder_scale
    if not (stated and result.goal.measure.decodes):
        return None
    points = deciding_points(result)
    fitted = job.scale_fit.at(points) if job.scale_fit else None
    for snr_db in points:
        then = stated.at(snr_db)
        now = fitted.at(snr_db) if fitted else result.protocol.llr_scale or 1.0
        if max(then / now, now / then) > (_SCALE_TOLERANCE if fitted else 1):
            return f"its LLR scale at {snr_db:g} dB is {then:g} on file, and {now:g} in the replay"
    return None


def _release_that_repeats(result: Result) -> str:
    """Words that end a difference, if an earlier release wrote the result."""
    release = result.metadata.versions.get("mimobench", __version__)
    if release == __version__:
        return ""
    return f"; mimobench {release} wrote it, so replay it with that release (see CHANGELOG.md), or score it again"


def _pins(result: Result, today: DetectorFacts) -> dict[str, str]:
    """The parameters that make today's detector the one that gave `result`."""
    stored = result.metadata.detector
    pins = {}
    chosen_by_rule = stored.parameters.get("weights") == ""
    if chosen_by_rule and result.weights and result.weights["name"] != (today.weights or {}).get("name"):
        pins["weights"] = result.weights["name"]
    if stored.revision != today.revision:
        pins["revision"] = str(stored.revision)
    return pins

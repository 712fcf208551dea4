"""Score one detector on one dataset, with workers that outlive the call."""

import math
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mimobench.data.dataset import Dataset
from mimobench.data.held import HeldDraws
from mimobench.errors import MimobenchError
from mimobench.plugins.reads import is_file_state
from mimobench.progress import log, progress_bar
from mimobench.running.cluster import Cluster
from mimobench.running.journal import Journal
from mimobench.running.pool import DEFAULT_TIMEOUT, Executor, InProcess, LocalPool
from mimobench.running.subjects import Subject
from mimobench.running.supervisor import Answer
from mimobench.scoring.counting import Tally, drops_of_a_word, shape_of
from mimobench.scoring.crossing import find_crossing
from mimobench.scoring.decoder_scale import DecoderScale, fit_scale, training_draws
from mimobench.scoring.descriptions import remembered
from mimobench.scoring.installation import scoring_fingerprint
from mimobench.scoring.measures.base import Shape
from mimobench.scoring.protocol import FIRST_RULE, Protocol
from mimobench.scoring.request import Request, chosen_points
from mimobench.scoring.result import Result
from mimobench.scoring.result_files import dataset_record
from mimobench.scoring.schedule import PointPlan, run_plans, units_of
from mimobench.scoring.stopping import Progress
from mimobench.scoring.tasks import Describe, Description, Score, Unit
from mimobench.version import __version__


@dataclass(frozen=True)
class Scorer:
    """Detectors are always loaded and described in `pool`; `executor` scores them, here or on a cluster."""

    pool: LocalPool | InProcess
    executor: Executor
    device: str
    checked: dict[Path, set[int]] = field(default_factory=dict)  # the blocks of each file that were read whole

    @property
    def debugging(self) -> bool:
        return isinstance(self.pool, InProcess)

    def describe(self, subject: Subject, dataset: Dataset) -> Description:
        task = Describe(
            subject, dataset.recipe, self.device if self.executor is self.pool else None, not self.debugging
        )
        return remembered(task, self.pool.call)

    def job(self, subject: Subject, dataset: Dataset, request: Request, reuse: bool = True) -> "Job":
        request.require_possible(dataset)
        description = self.describe(subject, dataset)
        # An object may hold state that no digest sees, so its work is never reused.
        reuse = reuse and subject.spec is not None and not self.debugging
        tally = request.tally(dataset)
        scale = None
        if tally.words and not description.declined:
            scale = request.decoder_scale or self.decoder_scale(subject, dataset, request, description, reuse)
            tally = replace(tally, words=replace(tally.words, llr_scale=scale.value))
        counter = Counter.open(self, subject, description, dataset, tally, request, reuse)
        return Job(dataset, request, counter, scale)

    def decoder_scale(
        self, subject: Subject, dataset: Dataset, request: Request, description: Description, reuse: bool
    ) -> DecoderScale:
        goal = request.goal(dataset)
        if not (goal.code_rate and request.protocol.fits_scale(goal)):
            return DecoderScale(request.protocol.llr_scale or 1.0, None)
        draws = training_draws(dataset)
        counter = Counter.open(self, subject, description, draws, Tally(soft=True), request, reuse)

        def counts_at(snr_db: float) -> np.ndarray:
            (plan,) = counter.run([PointPlan(units_of(draws.recipe, snr_db, draws.recipe.channels))])
            return counter.counts_of(plan)

        return DecoderScale(fit_scale(draws.recipe.snr_db, counts_at, goal.code_rate), draws.name)

    def score(self, subject: Subject, dataset: Dataset, request: Request, reuse: bool = True) -> Result:
        return self.job(subject, dataset, request, reuse).result()


@dataclass
class Counter:
    """Gets one detector's counts on units of some data, from the journal or from the workers."""

    scorer: Scorer
    subject: Subject
    description: Description
    data: Dataset | HeldDraws
    tally: Tally
    protocol: Protocol
    journal: Journal
    scored: set[Unit] = field(default_factory=set)
    jitter: bool = False

    @classmethod
    def open(
        cls,
        scorer: Scorer,
        subject: Subject,
        description: Description,
        data: Dataset | HeldDraws,
        tally: Tally,
        request: Request,
        reuse: bool,
    ) -> Self:
        key = None
        if reuse:
            # The digest covers a dataset's numbers, and the recipe what a detector is told of them.
            key = [data.digest, data.recipe.as_dict(), description.identity, astuple(tally), astuple(request.protocol)]
            key += [scorer.device, scoring_fingerprint(subject.built_in)]
        journal = Journal(key, Path(description.root), request.fresh)
        return cls(scorer, subject, description, data, tally, request.protocol, journal)

    def counts_of(self, plan: PointPlan, stored: np.ndarray | None = None) -> np.ndarray:
        return self.tally.settle((outcome.counts for outcome in plan.taken), stored)

    def run(self, plans: list[PointPlan]) -> list[PointPlan]:
        name = self.subject.name
        with progress_bar(f"{name} on {self.data.name}", hidden=self.scorer.debugging) as show:
            scored = run_plans(name, plans, self.journal, self.scorer.executor, self._submit, show)
        self.journal.require_same(self.description.reads)
        self.scored |= scored
        if isinstance(self.data, Dataset) and self.scorer.executor is self.scorer.pool:
            self.scorer.checked.setdefault(self.data.path, set()).update(unit.block for unit in scored)
        return plans

    def _submit(self, units: list[Unit]) -> Future[Answer]:
        data = self.data
        blocks = {unit.block for unit in units}
        task = Score(
            subject=self.subject,
            identity=self.description.identity,
            recipe=data.recipe,
            units=units,
            checksums={index: data.checksum(index) for index in blocks},
            tally=self.tally,
            device=self.scorer.device,
            protocol=self.protocol,
            watched=not self.scorer.debugging,
            jitter=self.jitter,
        )
        if isinstance(data, Dataset) and self.scorer.executor is self.scorer.pool:
            task = replace(task, path=data.path.absolute())
        elif not (isinstance(data, Dataset) and data.official):
            # A frozen set is rebuilt where it is needed. Anything else travels with its task.
            task = replace(task, blocks={index: data.block(index) for index in blocks})
        return self.scorer.executor.submit(task, self.description.files)


@dataclass
class Job:
    """Chooses the units that a request asks for, and makes a result of their counts."""

    dataset: Dataset
    request: Request
    counter: Counter
    decoder_scale: DecoderScale | None

    @property
    def description(self) -> Description:
        return self.counter.description

    @property
    def shape(self) -> Shape:
        return shape_of(self.dataset.recipe, self.counter.tally.by_vector)

    def result(self) -> Result:
        if self.description.declined:
            record = self._record()
            advice = record["detector"].pop("advice", None)
            record["skipped"] = "; ".join(filter(None, [self.description.declined, advice]))
            record["declined"] = self.description.declined
            return Result(record)
        points = chosen_points(self.dataset, self.request.snr)
        if self.request.near_target:
            plans = self._near_target(points)
        else:
            plans = self.counter.run([self._plan(snr_db) for snr_db in points])
        self._mention_reuse(plans)
        return self.result_of(plans)

    def result_of(self, plans: list[PointPlan]) -> Result:
        """From plans that have been run."""
        tally = self.counter.tally
        record = self._record()
        facts = record["detector"]
        outcomes = [outcome for plan in plans for outcome in plan.taken]
        record["certifies"] = all(outcome.certifies for outcome in outcomes)
        marks = {
            "hard_llrs": tally.soft and not facts["soft"],
            "by_vector": tally.by_vector,
            "true_noise_law": facts["kind"] == "reference",
            "decoder_scale": self.decoder_scale and self.decoder_scale.fitted_on and self.decoder_scale._asdict(),
            "word_drops": tally.words and tally.rule != FIRST_RULE and drops_of_a_word(self.dataset),
            # A mistaken convention shows best at the highest point.
            "llr_mistake": plans[-1].taken[0].llr_mistake,
        }
        record |= {name: value for name, value in marks.items() if value}
        facts["data_files"] = {
            Path(name).name if Path(name).is_absolute() else name: state
            for name, state in sorted(self.counter.journal.files.items())
            if is_file_state(state)
        }
        result = Result(record, {plan.units[0].snr_db: self.counter.counts_of(plan) for plan in plans})
        if all(outcome.multiplications for outcome in outcomes):
            record["measured_multiplications"] = {
                f"{point.snr_db:g}": round(sum(outcome.multiplications or 0 for outcome in plan.taken) / point.vectors)
                for point, plan in zip(result.points, plans, strict=True)
            }
        return result

    def _record(self) -> dict[str, Any]:
        subject = self.counter.subject
        goal = self.request.goal(self.dataset)
        facts = dict(self.description.record)
        return {
            "dataset": dataset_record(self.dataset),
            "detector": facts,
            "goal": goal.as_dict(),
            **self.request.protocol.as_record(goal),
            "device": self.counter.scorer.device,
            "versions": {"mimobench": __version__, "numpy": np.__version__, "torch": facts.pop("torch")},
            "command": self.request.command(subject.name, self.dataset) if subject.spec else None,
        }

    def _plan(self, snr_db: float) -> PointPlan:
        recipe, measure = self.dataset.recipe, self.request.goal(self.dataset).measure
        progress = None if self.request.full else Progress(measure, self.shape)
        return PointPlan(units_of(recipe, snr_db, self.request.channels(self.dataset)), progress)

    def _near_target(self, points: tuple[float, ...]) -> list[PointPlan]:
        """Bisect on each point's first block, then score in full from there until two neighbours bracket the target."""
        goal, shape = self.request.goal(self.dataset), self.shape

        def reached(plan: PointPlan) -> bool:
            estimate = goal.measure.estimate(self.counter.counts_of(self.counter.run([plan])[0]), shape)
            return estimate is not None and goal.measure.shortfall(estimate.value, goal.target) <= 0

        low, high = 0, len(points) - 1
        while low < high:
            middle = (low + high) // 2
            probe = PointPlan(self._plan(points[middle]).units[:1])
            low, high = (low, middle) if reached(probe) else (middle + 1, high)
        plans = [self._plan(points[low])]
        step = -1 if reached(plans[0]) else 1
        while 0 <= (low := low + step) < len(points):
            plans.append(self._plan(points[low]))
            if reached(plans[-1]) == (step > 0):
                break
        rough = self.request.max_vectors or self.request.figure_only
        return plans[::step] if rough else self._widen(plans[::step], points)

    def _widen(self, plans: list[PointPlan], points: tuple[float, ...]) -> list[PointPlan]:
        """Add neighbours for as long as the crossing's interval runs past the points that were scored."""
        goal, shape = self.request.goal(self.dataset), self.shape
        while crossing := find_crossing(
            {plan.units[0].snr_db: self.counter.counts_of(plan) for plan in plans}, goal, shape
        ):
            first, last = map(points.index, crossing.scored)
            if crossing.low == -math.inf and first > 0:
                plans = self.counter.run([self._plan(points[first - 1])]) + plans
            elif crossing.high == math.inf and last + 1 < len(points):
                plans = plans + self.counter.run([self._plan(points[last + 1])])
            else:
                break
        return plans

    def _mention_reuse(self, plans: list[PointPlan]) -> None:
        used = [unit for plan in plans for unit in plan.units[: len(plan.taken)]]
        if self.request.mention_reuse and (reused := sum(unit not in self.counter.scored for unit in used)):
            log.info(
                "%s on %s: reused %d of %d blocks from an earlier run; --fresh scores them again.",
                *(self.counter.subject.name, self.dataset.name, reused, len(used)),
            )


@contextmanager
def open_scorer(
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    timeout: float = DEFAULT_TIMEOUT,
    max_memory: float | None = None,
    debug: bool = False,
) -> Iterator[Scorer]:
    if debug and scheduler:
        raise MimobenchError("--debug runs the detector in this process; leave out --scheduler")
    with ExitStack() as stack:
        pool = InProcess() if debug else stack.enter_context(LocalPool(1 if scheduler else jobs, timeout, max_memory))
        yield Scorer(pool, stack.enter_context(Cluster(scheduler, timeout, max_memory)) if scheduler else pool, device)

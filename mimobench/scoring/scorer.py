"""Score one detector on one dataset, with workers that outlive the call."""

import math
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError
from mimobench.plugins.reads import is_file_state
from mimobench.progress import log, progress_bar
from mimobench.running.cluster import Cluster
from mimobench.running.journal import Journal
from mimobench.running.pool import DEFAULT_TIMEOUT, Executor, InProcess, LocalPool
from mimobench.running.subjects import Subject
from mimobench.running.supervisor import Answer
from mimobench.scoring.counting import Tally, shape_of
from mimobench.scoring.crossing import find_crossing
from mimobench.scoring.descriptions import remembered
from mimobench.scoring.measures.base import Shape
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
        description, tally = self.describe(subject, dataset), request.tally(dataset)
        key = [dataset.digest, description.identity, astuple(tally), request.csi_aware, self.device, __version__]
        # An object may hold state that no digest sees, so its work is never reused.
        kept = reuse and subject.spec is not None and not self.debugging
        journal = Journal(key if kept else None, Path(description.root), request.fresh)
        return Job(self, subject, dataset, request, description, tally, journal)

    def score(self, subject: Subject, dataset: Dataset, request: Request, reuse: bool = True) -> Result:
        return self.job(subject, dataset, request, reuse).result()


@dataclass
class Job:
    scorer: Scorer
    subject: Subject
    dataset: Dataset
    request: Request
    description: Description
    tally: Tally
    journal: Journal
    scored: set[Unit] = field(default_factory=set)
    jitter: bool = False

    @property
    def shape(self) -> Shape:
        return shape_of(self.dataset.recipe, self.tally.by_vector)

    def result(self) -> Result:
        subject, dataset, request, facts = self.subject, self.dataset, self.request, dict(self.description.record)
        record: dict[str, Any] = {
            "dataset": dataset_record(dataset),
            "detector": facts,
            "goal": request.goal(dataset).as_dict(),
            "csi_aware": request.csi_aware,
            "device": self.scorer.device,
            "versions": {"mimobench": __version__, "numpy": np.__version__, "torch": facts.pop("torch")},
            "command": request.command(subject.name, dataset) if subject.spec else None,
        }
        if self.description.declined:
            advice = facts.pop("advice", None)
            return Result(
                record
                | {
                    "skipped": "; ".join(filter(None, [self.description.declined, advice])),
                    "declined": self.description.declined,
                }
            )
        points = chosen_points(dataset, request.snr)
        plans = self._near_target(points) if request.near_target else self.run([self._plan(snr) for snr in points])
        self._mention_reuse(plans)
        outcomes = [outcome for plan in plans for outcome in plan.taken]
        record["certifies"] = all(outcome.certifies for outcome in outcomes)
        marks = {"hard_llrs": self.tally.soft and not facts["soft"], "by_vector": self.tally.by_vector}
        record |= {
            name: True for name, given in (marks | {"true_noise_law": facts["kind"] == "reference"}).items() if given
        }
        facts["data_files"] = {
            Path(name).name if Path(name).is_absolute() else name: state
            for name, state in sorted(self.journal.files.items())
            if is_file_state(state)
        }
        result = Result(record, {plan.units[0].snr_db: self.counts_of(plan) for plan in plans})
        if all(outcome.multiplications for outcome in outcomes):
            record["measured_multiplications"] = {
                f"{point.snr_db:g}": round(sum(outcome.multiplications or 0 for outcome in plan.taken) / point.vectors)
                for point, plan in zip(result.points, plans, strict=True)
            }
        return result

    def counts_of(self, plan: PointPlan) -> np.ndarray:
        return self.tally.settle(outcome.counts for outcome in plan.taken)

    def run(self, plans: list[PointPlan]) -> list[PointPlan]:
        name = self.subject.name
        with progress_bar(f"{name} on {self.dataset.name}", hidden=self.scorer.debugging) as show:
            scored = run_plans(name, plans, self.journal, self.scorer.executor, self._submit, show)
        self.journal.require_same(self.description.reads)
        self.scored |= scored
        if self.scorer.executor is self.scorer.pool:
            self.scorer.checked.setdefault(self.dataset.path, set()).update(unit.block for unit in scored)
        return plans

    def _submit(self, units: list[Unit]) -> Future[Answer]:
        dataset, scorer, blocks = self.dataset, self.scorer, {unit.block for unit in units}
        task = Score(
            *(self.subject, self.description.identity, dataset.recipe, units),
            *({index: dataset.checksum(index) for index in blocks}, self.tally, scorer.device),
            *(self.request.csi_aware, not scorer.debugging),
            jitter=self.jitter,
        )
        if scorer.executor is scorer.pool:
            task = replace(task, path=dataset.path.absolute())
        elif not dataset.official:
            # A frozen set is rebuilt where it is needed. Anything else travels with its task.
            task = replace(task, blocks={index: dataset.block(index) for index in blocks})
        return scorer.executor.submit(task, self.description.files)

    def _plan(self, snr_db: float) -> PointPlan:
        recipe, measure = self.dataset.recipe, self.request.goal(self.dataset).measure
        progress = None if self.request.full else Progress(measure, self.shape)
        return PointPlan(units_of(recipe, snr_db, self.request.channels(self.dataset)), progress)

    def _near_target(self, points: tuple[float, ...]) -> list[PointPlan]:
        """Bisect on each point's first block, then score in full from there until two neighbours bracket the target."""
        goal, shape = self.request.goal(self.dataset), self.shape

        def reached(plan: PointPlan) -> bool:
            estimate = goal.measure.estimate(self.counts_of(self.run([plan])[0]), shape)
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
        while crossing := find_crossing({plan.units[0].snr_db: self.counts_of(plan) for plan in plans}, goal, shape):
            first, last = map(points.index, crossing.scored)
            if crossing.low == -math.inf and first > 0:
                plans = self.run([self._plan(points[first - 1])]) + plans
            elif crossing.high == math.inf and last + 1 < len(points):
                plans = plans + self.run([self._plan(points[last + 1])])
            else:
                break
        return plans

    def _mention_reuse(self, plans: list[PointPlan]) -> None:
        used = [unit for plan in plans for unit in plan.units[: len(plan.taken)]]
        if self.request.mention_reuse and (reused := sum(unit not in self.scored for unit in used)):
            log.info(
                "%s on %s: reused %d of %d blocks from an earlier run; --fresh scores them again.",
                *(self.subject.name, self.dataset.name, reused, len(used)),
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

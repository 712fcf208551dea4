"""Score one detector on one dataset, with workers that outlive the call."""

import shlex
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError
from mimobench.progress import progress_bar
from mimobench.running.cluster import Cluster
from mimobench.running.journal import Journal
from mimobench.running.pool import DEFAULT_TIMEOUT, Executor, LocalPool
from mimobench.running.supervisor import Answer
from mimobench.scoring.result import Result
from mimobench.scoring.result_files import dataset_record
from mimobench.scoring.schedule import PointPlan, plan_points, run_plans
from mimobench.scoring.tasks import Describe, Description, Score, Subject, Unit
from mimobench.signal.snr import SnrList, parse_snr
from mimobench.version import __version__


@dataclass(frozen=True)
class Request:
    snr: SnrList | None = None
    full: bool = False
    max_vectors: int | None = None
    csi_aware: bool = False

    def plans(self, dataset: Dataset) -> list[PointPlan]:
        if self.csi_aware and dataset.recipe.csi_snr_db is None:
            raise MimobenchError(f"{dataset.name} has no CSI error to tell of; leave out --csi-aware")
        return plan_points(dataset.recipe, chosen_points(dataset, self.snr), self.full, self.max_vectors)

    def command(self, detector: str, dataset: Dataset) -> str:
        words = [
            "mimobench",
            "evaluate",
            "--detector",
            detector,
            "--dataset",
            dataset.name if dataset.official else str(dataset.path),
        ]
        if self.snr is not None:
            words += ["--snr", ",".join(f"{snr:g}" for snr in parse_snr(self.snr))]
        words += ["--full"] * self.full + ["--csi-aware"] * self.csi_aware
        return shlex.join(words + (["--max-vectors", str(self.max_vectors)] if self.max_vectors else []))


def chosen_points(dataset: Dataset, snr: SnrList | None) -> tuple[float, ...]:
    available = dataset.recipe.snr_db
    points = available if snr is None else parse_snr(snr)
    for point in points:
        if point not in available:
            raise MimobenchError(
                f"{dataset.name} has no point at {point:g} dB; choose from {', '.join(f'{snr:g}' for snr in available)}"
            )
    return points


@dataclass(frozen=True)
class Scorer:
    """Detectors are always loaded and described in `pool`; `executor` scores them, here or on a cluster."""

    pool: LocalPool
    executor: Executor
    device: str

    def describe(self, subject: Subject, dataset: Dataset) -> Description:
        return self.pool.call(Describe(subject, dataset.recipe, self.device if self.executor is self.pool else None))

    def score(self, subject: Subject, dataset: Dataset, request: Request, reuse: bool = True) -> Result:
        plans, description = request.plans(dataset), self.describe(subject, dataset)
        record: dict[str, Any] = {
            "dataset": dataset_record(dataset),
            "detector": dict(description.record),
            "csi_aware": request.csi_aware,
            "device": self.device,
            "versions": {"mimobench": __version__, "numpy": np.__version__},
            "command": request.command(subject.name, dataset) if subject.spec else None,
        }
        record["versions"]["torch"] = record["detector"].pop("torch")
        if description.declined:
            return Result(record | {"skipped": description.declined})
        # An object may hold state that no digest sees, so its work is never reused.
        key = [dataset.digest, description.identity, request.csi_aware, self.device, __version__]
        self.run(subject, dataset, description, plans, request.csi_aware, key if reuse and subject.spec else None)
        outcomes = [outcome for plan in plans for outcome in plan.taken]
        record["certifies"] = all(outcome.certifies for outcome in outcomes)
        if all(outcome.multiplications for outcome in outcomes):
            record["measured_multiplications"] = {
                f"{plan.units[0].snr_db:g}": round(
                    sum(outcome.multiplications or 0 for outcome in plan.taken)
                    / (plan.channels * dataset.recipe.vectors)
                )
                for plan in plans
            }
        return Result(record, {plan.units[0].snr_db: np.concatenate([o.counts for o in plan.taken]) for plan in plans})

    def run(
        self,
        subject: Subject,
        dataset: Dataset,
        description: Description,
        plans: list[PointPlan],
        csi_aware: bool,
        key: Any,
    ) -> None:
        def submit(unit: Unit) -> Future[Answer]:
            checksum, path = dataset.checksum(unit.block), dataset.path.absolute()
            task = Score(subject, description.identity, dataset.recipe, unit, checksum, self.device, csi_aware, path)
            return self.executor.score(task, dataset, description)

        with progress_bar(f"{subject.name} on {dataset.name}") as show:
            run_plans(subject.name, plans, Journal(key), self.executor, submit, show)


@contextmanager
def open_scorer(
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    timeout: float = DEFAULT_TIMEOUT,
    max_memory: float | None = None,
) -> Iterator[Scorer]:
    with ExitStack() as stack:
        pool = stack.enter_context(LocalPool(1 if scheduler else jobs, timeout, max_memory))
        yield Scorer(pool, stack.enter_context(Cluster(scheduler, timeout, max_memory)) if scheduler else pool, device)

"""One detector's counts on portions of some data, from the journal or from the workers."""

import math
from concurrent.futures import Future
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from mimobench.data.blocks import at_one_point
from mimobench.data.dataset import Dataset
from mimobench.data.held import HeldDraws
from mimobench.progress import progress_bar
from mimobench.running.description import Description
from mimobench.running.journal import Journal
from mimobench.running.pool import WORKER_GIGABYTES, usable_gigabytes
from mimobench.running.subjects import Subject
from mimobench.running.supervisor import Answer
from mimobench.running.workers import Workers
from mimobench.scoring.block_source import BlockSource
from mimobench.scoring.installation import scoring_fingerprint
from mimobench.scoring.portions import Portion
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.request import Request
from mimobench.scoring.schedule import PointPlan, run_plans
from mimobench.scoring.score_task import Score
from mimobench.scoring.tally import Tally


@dataclass
class Counter:
    workers: Workers
    subject: Subject
    description: Description
    data: Dataset | HeldDraws
    tally: Tally
    protocol: Protocol
    journal: Journal
    scored: set[Portion] = field(default_factory=set)
    jitter: bool = False

    @classmethod
    def open(
        cls,
        workers: Workers,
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
            key = [
                data.digest,
                data.recipe.as_dict(),
                description.facts.identity,
                astuple(tally),
                astuple(request.protocol),
            ]
            key += [workers.device, scoring_fingerprint(subject.built_in)]
        journal = Journal(key, Path(description.root), request.fresh)
        return cls(workers, subject, description, data, tally, request.protocol, journal)

    def counts_of(self, plan: PointPlan, stored: np.ndarray | None = None) -> np.ndarray:
        return self.tally.settle((outcome.counts for outcome in plan.taken), stored)

    def run(self, plans: list[PointPlan]) -> list[PointPlan]:
        name = self.subject.name
        with progress_bar(f"{name} on {self.data.name}", hidden=self.workers.debugging) as show:
            scored = run_plans(name, plans, self.journal, self.workers.executor, self._submit, show, self._most_tasks())
        self.journal.require_same(self.description.reads)
        self.scored |= scored
        if isinstance(self.data, Dataset) and self.workers.are_local:
            self.workers.checked.setdefault(self.data.path, set()).update(portion.block for portion in scored)
        return plans

    def _most_tasks(self) -> float:
        """How many may run at once. A worker on a wide slot holds its true channels and an estimate of them."""
        recipe = self.data.recipe
        if not (recipe.has_wide_slots and self.workers.are_local):
            return math.inf
        return max(1, usable_gigabytes() // (WORKER_GIGABYTES + 2 * recipe.slot_bytes[1] / 1e9))

    def _submit(self, portions: list[Portion]) -> Future[Answer]:
        data = self.data
        blocks = {portion.block for portion in portions}
        source = BlockSource(data.recipe, {index: data.checksum(index) for index in blocks})
        if isinstance(data, Dataset) and self.workers.are_local:
            source = replace(source, path=data.path.absolute())
        elif not (isinstance(data, Dataset) and data.official):
            # A frozen set is rebuilt where it is needed. Anything else travels with its task.
            whole = {index: data.block(index) for index in blocks}
            points = data.recipe.snr_db
            given = {each: at_one_point(whole[each.block], points.index(each.snr_db)) for each in portions}
            source = replace(source, given=given)
        task = Score(
            subject=self.subject,
            identity=self.description.facts.identity,
            source=source,
            portions=portions,
            tally=self.tally,
            protocol=self.protocol,
            device=self.workers.device,
            watched=not self.workers.debugging,
            jitter=self.jitter,
        )
        return self.workers.executor.submit(task, self.description.files)

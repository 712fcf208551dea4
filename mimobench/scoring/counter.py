"""One detector's counts on portions of some data, from the journal or from the workers."""

import math
from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import astuple, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from mimobench.contract.scenario import Scenario
from mimobench.data.blocks import read_channels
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
    scenario: Scenario
    data: Dataset | HeldDraws
    tally: Tally
    protocol: Protocol
    journal: Journal
    scored: set[Portion] = field(default_factory=set)
    jitter: bool = False
    secret: int | None = None  # on a twin of slots: the seed of the signs that hide the code

    @classmethod
    def open(
        cls,
        workers: Workers,
        subject: Subject,
        description: Description,
        scenario: Scenario,
        request: Request,
        reuse: bool,
        tally: Tally,
        data: Dataset | HeldDraws,
    ) -> Self:
        key = None
        if reuse:
            # The digest covers a dataset's numbers, and the recipe what a detector is told of them.
            key = [
                data.digest,
                data.recipe.as_dict(),
                description.facts.identity,
                scenario.measured_facts,
                astuple(tally),
                astuple(request.protocol),
            ]
            key += [workers.device, scoring_fingerprint(subject.built_in)]
        journal = Journal(key, Path(description.root), request.fresh)
        return cls(workers, subject, description, scenario, data, tally, request.protocol, journal)

    def counts_of(self, plan: PointPlan, stored: np.ndarray | None = None) -> np.ndarray:
        return self.tally.settle((outcome.counts for outcome in plan.taken), stored)

    def run(self, plans: list[PointPlan]) -> list[PointPlan]:
        name = self.subject.name
        with progress_bar(f"{name} on {self.data.name}", hidden=self.workers.debugging) as show:
            scored = run_plans(name, plans, self.journal, self.workers.executor, self._submit, show, self._most_tasks())
        self.journal.require_same(self.description.reads)
        self.scored |= scored
        if isinstance(self.data, Dataset) and self.workers.are_local:
            self.workers.checked.setdefault(self.data.path, set()).update(self._blocks_holding(scored))
        return plans

    def _most_tasks(self) -> float:
        """How many may run at once. A worker on a wide slot holds its true channels and an estimate of them."""
        recipe = self.data.recipe
        if not (recipe.has_wide_slots and self.workers.are_local):
            return math.inf
        return max(1, usable_gigabytes() // (WORKER_GIGABYTES + 2 * recipe.slot_bytes[1] / 1e9))

    def _blocks_holding(self, portions: Iterable[Portion]) -> set[int]:
        return {index for portion in portions for index in self.data.recipe.blocks_holding(portion.span)}

    def _submit(self, portions: list[Portion]) -> Future[Answer]:
        data = self.data
        blocks = self._blocks_holding(portions)
        source = BlockSource(data.recipe, {index: data.checksum(index) for index in blocks})
        if isinstance(data, Dataset) and self.workers.are_local:
            source = replace(source, path=data.path.absolute())
        elif not (isinstance(data, Dataset) and data.official):
            # A frozen set is rebuilt where it is needed. Anything else travels with its task.
            read = cache(data.block)
            points = data.recipe.snr_db
            given = {each: read_channels(data.recipe, each.span, points.index(each.snr_db), read) for each in portions}
            source = replace(source, given=given)
        task = Score(
            subject=self.subject,
            identity=self.description.facts.identity,
            scenario=self.scenario,
            source=source,
            portions=portions,
            tally=self.tally,
            protocol=self.protocol,
            device=self.workers.device,
            watched=not self.workers.debugging,
            jitter=self.jitter,
            secret=self.secret,
        )
        return self.workers.executor.submit(task, self.description.files)

"""The loop that keeps an executor busy until every point has stopped."""

import base64
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.running.journal import Journal
from mimobench.running.pool import Executor
from mimobench.running.supervisor import Answer, unwrap
from mimobench.scoring.stopping import Progress
from mimobench.scoring.tasks import Outcome, Scored, Unit

# Quick units travel together, up to this long a task, and only once a few have shown that they are quick.
_TASK_SECONDS, _MOST_UNITS, _SHARE_OF_FINISHED = 0.5, 64, 8


def units_of(recipe: Recipe, snr_db: float, channels: int) -> list[Unit]:
    size = recipe.block_channels
    return [Unit(snr_db, start // size, min(size, channels - start)) for start in range(0, channels, size)]


def _key(unit: Unit) -> str:
    return "{!r}/{}/{}".format(*unit)


def _pack(outcome: Outcome) -> list[Any]:
    return [outcome.counts.dtype.descr, base64.b64encode(outcome.counts.tobytes()).decode(), *outcome[1:]]


def _unpack(columns: list[Any], counts: str, *rest: Any) -> Outcome:
    kind = [(name, number, *map(tuple, shape)) for name, number, *shape in columns]
    return Outcome(np.frombuffer(base64.b64decode(counts), kind), *rest)


@dataclass
class PointPlan:
    """One SNR point. It takes its units strictly in order, so its counts never depend on who finished when."""

    units: list[Unit]
    progress: Progress | None = None  # with none, it takes all of its units
    taken: list[Outcome] = field(default_factory=list)
    sent: int = 0

    @property
    def stopped(self) -> bool:
        return len(self.taken) == len(self.units) or bool(self.progress and self.progress.enough)

    def take_from(self, journal: Journal) -> None:
        while not self.stopped and (entry := journal.entries.get(_key(self.units[len(self.taken)]))):
            self.taken.append(_unpack(*entry))
            if self.progress:
                self.progress.add(self.taken[-1].counts)
        self.sent = max(self.sent, len(self.taken))

    def next_unit(self, journal: Journal) -> Unit | None:
        while self.sent < len(self.units) and _key(self.units[self.sent]) in journal.entries:
            self.sent += 1
        return self.units[self.sent] if self.sent < len(self.units) else None


def _choose(plans: list[PointPlan], journal: Journal, count: int) -> list[Unit]:
    """The earliest blocks first: workers then read each block once, and little is scored in vain."""
    units: list[Unit] = []
    while len(units) < count and (ready := [plan for plan in plans if plan.next_unit(journal)]):
        plan = min(ready, key=lambda plan: plan.sent)
        units.append(plan.units[plan.sent])
        plan.sent += 1
    return units


def run_plans(
    name: str,
    plans: list[PointPlan],
    journal: Journal,
    executor: Executor,
    submit: Callable[[list[Unit]], Future[Answer]],
    show: Callable[[float], None],
) -> set[Unit]:
    """Returns the units that had to be scored."""
    running: dict[Future[Answer], list[Unit]] = {}
    scored: set[Unit] = set()
    together = 1
    try:
        while True:
            for plan in plans:
                plan.take_from(journal)
            if not (unfinished := [plan for plan in plans if not plan.stopped]):
                break
            show(1 - sum(1 - len(plan.taken) / len(plan.units) for plan in unfinished) / len(plans))
            # One task waits in reserve, so that no worker idles while the next is chosen.
            while len(running) <= executor.capacity and (units := _choose(unfinished, journal, together)):
                running[submit(units)] = units
            done = wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda future: future.result()[0] != "done"):
                units = running.pop(future)
                answer: Scored = unwrap(name, future.result())
                journal.add(dict(zip(map(_key, units), map(_pack, answer.outcomes), strict=True)), answer.reads)
                scored.update(units)
                affordable = int(_TASK_SECONDS * len(units) / max(answer.seconds, 1e-6))
                together = max(1, min(affordable, len(scored) // _SHARE_OF_FINISHED, _MOST_UNITS))
    except MimobenchError:
        executor.abandon(list(running))
        raise
    executor.abandon(list(running))
    return scored

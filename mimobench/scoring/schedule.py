"""The loop that keeps an executor busy until every point has stopped."""

import base64
import math
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mimobench.errors import MimobenchError
from mimobench.running.journal import Journal
from mimobench.running.pool import Executor
from mimobench.running.supervisor import Answer, unwrap
from mimobench.scoring.portions import Outcome, Portion
from mimobench.scoring.results.stopping import Progress
from mimobench.scoring.score_task import Scored

# Quick portions travel together, up to this long a task, and only once a few have shown that they are quick.
_TASK_SECONDS = 0.5
_MOST_PORTIONS = 64
_SHARE_OF_FINISHED = 8


def _key(portion: Portion) -> str:
    return "{!r}/{}/{}/{!r}".format(*portion)


def _pack(outcome: Outcome) -> list[Any]:
    return [outcome.counts.dtype.descr, base64.b64encode(outcome.counts.tobytes()).decode(), *outcome[1:]]


def _unpack(columns: list[Any], counts: str, *rest: Any) -> Outcome:
    kind = [(name, number, *map(tuple, shape)) for name, number, *shape in columns]
    return Outcome(np.frombuffer(base64.b64decode(counts), kind), *rest)


@dataclass
class PointPlan:
    """One SNR point. It takes its portions strictly in order, so its counts never depend on who finished when."""

    portions: list[Portion]
    progress: Progress | None = None  # with none, it takes all of its portions
    taken: list[Outcome] = field(default_factory=list)
    sent: int = 0

    @property
    def snr_db(self) -> float:
        return self.portions[0].snr_db

    @property
    def stopped(self) -> bool:
        return len(self.taken) == len(self.portions) or bool(self.progress and self.progress.enough)

    def take_from(self, journal: Journal) -> None:
        while not self.stopped and (entry := journal.entries.get(_key(self.portions[len(self.taken)]))):
            self.taken.append(_unpack(*entry))
            if self.progress:
                self.progress.add(self.taken[-1].counts)
        self.sent = max(self.sent, len(self.taken))

    def next_portion(self, journal: Journal) -> Portion | None:
        while self.sent < len(self.portions) and _key(self.portions[self.sent]) in journal.entries:
            self.sent += 1
        return self.portions[self.sent] if self.sent < len(self.portions) else None


def _choose(plans: list[PointPlan], journal: Journal, count: int) -> list[Portion]:
    """The earliest blocks first: workers then read each block once, and little is scored in vain."""
    portions: list[Portion] = []
    while len(portions) < count and (ready := [plan for plan in plans if plan.next_portion(journal)]):
        plan = min(ready, key=lambda plan: plan.sent)
        portions.append(plan.portions[plan.sent])
        plan.sent += 1
    return portions


def run_plans(
    name: str,
    plans: list[PointPlan],
    journal: Journal,
    executor: Executor,
    submit: Callable[[list[Portion]], Future[Answer]],
    show: Callable[[float], None],
    most_tasks: float = math.inf,
) -> set[Portion]:
    """Returns the portions that had to be scored."""
    running: dict[Future[Answer], list[Portion]] = {}
    scored: set[Portion] = set()
    together = 1
    try:
        while True:
            for plan in plans:
                plan.take_from(journal)
            if not (unfinished := [plan for plan in plans if not plan.stopped]):
                break
            show(1 - sum(1 - len(plan.taken) / len(plan.portions) for plan in unfinished) / len(plans))
            # One task waits in reserve, so that no worker idles while the next is chosen.
            room = min(executor.capacity + 1, most_tasks)
            while len(running) < room and (portions := _choose(unfinished, journal, together)):
                running[submit(portions)] = portions
            done = wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda future: future.result()[0] != "done"):
                portions = running.pop(future)
                answer: Scored = unwrap(name, future.result())
                journal.add(dict(zip(map(_key, portions), map(_pack, answer.outcomes), strict=True)), answer.reads)
                scored.update(portions)
                affordable = int(_TASK_SECONDS * len(portions) / max(answer.seconds, 1e-6))
                together = max(1, min(affordable, len(scored) // _SHARE_OF_FINISHED, _MOST_PORTIONS))
    except MimobenchError:
        executor.abandon(list(running))
        raise
    executor.abandon(list(running))
    return scored

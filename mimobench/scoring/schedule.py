"""The stopping rule, and the loop that keeps an executor busy until every point has stopped."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field

from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.running.journal import Journal
from mimobench.running.pool import Executor
from mimobench.running.supervisor import Answer, unwrap
from mimobench.scoring.tasks import Outcome, Unit

ENOUGH_CHANNELS = 256
ENOUGH_WRONG_VECTORS = 2000


@dataclass
class PointPlan:
    """One SNR point. It takes its units strictly in order, so its counts never depend on who finished when."""

    units: list[Unit]
    full: bool
    taken: list[Outcome] = field(default_factory=list)
    sent: int = 0
    channels: int = 0
    wrong_vectors: int = 0

    @property
    def stopped(self) -> bool:
        enough = self.channels >= ENOUGH_CHANNELS and self.wrong_vectors >= ENOUGH_WRONG_VECTORS
        return len(self.taken) == len(self.units) or (enough and not self.full)

    def take_from(self, journal: Journal) -> None:
        while not self.stopped and (outcome := journal.outcomes.get(self.units[len(self.taken)])):
            self.taken.append(outcome)
            self.channels += len(outcome.counts)
            self.wrong_vectors += int(outcome.counts["wrong_vectors"].sum())
        self.sent = max(self.sent, len(self.taken))
        while self.sent < len(self.units) and self.units[self.sent] in journal.outcomes:
            self.sent += 1


def plan_points(recipe: Recipe, snr_db: tuple[float, ...], full: bool, max_vectors: int | None) -> list[PointPlan]:
    """A cap is rounded down to whole channels."""
    if max_vectors is not None and max_vectors < recipe.vectors:
        raise MimobenchError(
            f"--max-vectors {max_vectors} is less than one channel's vectors; give {recipe.vectors} or more"
        )
    channels = min(recipe.channels, max_vectors // recipe.vectors) if max_vectors else recipe.channels
    size = recipe.block_channels
    spans = [(start // size, min(size, channels - start)) for start in range(0, channels, size)]
    return [PointPlan([Unit(snr, *span) for span in spans], full) for snr in snr_db]


def run_plans(
    name: str,
    plans: list[PointPlan],
    journal: Journal,
    executor: Executor,
    submit: Callable[[Unit], Future[Answer]],
    show: Callable[[float], None],
) -> None:
    running: dict[Future[Answer], Unit] = {}
    try:
        while True:
            for plan in plans:
                plan.take_from(journal)
            if all(plan.stopped for plan in plans):
                break
            show(sum(1 if plan.stopped else len(plan.taken) / len(plan.units) for plan in plans) / len(plans))
            # One unit waits in reserve, so that no worker idles while the next is chosen.
            for _ in range(executor.capacity + 1 - len(running)):
                ready = [plan for plan in plans if not plan.stopped and plan.sent < len(plan.units)]
                if ready:
                    # The earliest block first: workers then read each block once, and little is scored in vain.
                    plan = min(ready, key=lambda plan: plan.sent)
                    running[submit(plan.units[plan.sent])] = plan.units[plan.sent]
                    plan.sent += 1
                    plan.take_from(journal)
            done = wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda future: future.result()[0] != "done"):
                journal.add(running.pop(future), unwrap(name, future.result()))
    except MimobenchError:
        executor.abandon(list(running))
        raise
    executor.abandon(list(running))

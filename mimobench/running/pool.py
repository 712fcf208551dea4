"""Worker processes on this machine."""

import queue
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Protocol, Self

import psutil

from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError
from mimobench.files import available_cores
from mimobench.running.supervisor import Answer, Limits, Supervisor, unwrap
from mimobench.scoring.tasks import Description, Score, Task

DEFAULT_TIMEOUT = 3600.0
_WORKER_GIGABYTES = 0.7
_MEMORY_SHARE = 0.7


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many units it can work on at once."""

    def score(self, task: Score, dataset: Dataset, description: Description) -> Future[Answer]: ...

    def abandon(self, futures: list[Future[Answer]]) -> None:
        """Stop units whose answers are no longer wanted."""


class LocalPool:
    def __init__(
        self, jobs: int | None = None, timeout: float = DEFAULT_TIMEOUT, max_memory: float | None = None
    ) -> None:
        for flag, value in {"jobs": jobs, "timeout": timeout, "max-memory": max_memory}.items():
            if value is not None and not value > 0:
                raise MimobenchError(f"--{flag} {value} is impossible; give a positive number")
        self.capacity = jobs or max(1, min(available_cores(), int(usable_gigabytes() / _WORKER_GIGABYTES)))
        self.limits = Limits(timeout, max_memory or default_memory_limit(self.capacity))
        self._supervisors = [Supervisor() for _ in range(self.capacity)]
        self._idle: queue.LifoQueue[Supervisor] = queue.LifoQueue()
        for supervisor in self._supervisors:
            self._idle.put(supervisor)
        self._threads = ThreadPoolExecutor(self.capacity)

    def _run(self, task: Task) -> Answer:
        supervisor = self._idle.get()
        try:
            return supervisor.run(task, self.limits)
        finally:
            self._idle.put(supervisor)

    def call(self, task: Task) -> Any:
        return unwrap(task.subject.name, self._run(task))

    def score(self, task: Score, dataset: Dataset, description: Description) -> Future[Answer]:
        return self._threads.submit(self._run, task)

    def abandon(self, futures: list[Future[Answer]]) -> None:
        running = [future for future in futures if not future.cancel()]
        # A short wait is cheaper than a new process.
        while running := list(wait(running, timeout=1.0).not_done):
            for supervisor in set(self._supervisors) - set(self._idle.queue):
                supervisor.interrupt()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        for supervisor in self._supervisors:
            supervisor.close()
        self._threads.shutdown(cancel_futures=True)


def usable_gigabytes() -> float:
    return _MEMORY_SHARE * psutil.virtual_memory().total / 1e9


def default_memory_limit(workers: int) -> float:
    return max(2.0, usable_gigabytes() / workers)

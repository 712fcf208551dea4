"""Worker processes on this machine."""

import queue
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Protocol, Self

from mimobench.errors import MimobenchError
from mimobench.machine import available_bytes, available_cores
from mimobench.running.supervisor import Answer, Limits, Supervisor, unwrap
from mimobench.running.tasks import Task

DEFAULT_TIMEOUT = 3600.0
WORKER_GIGABYTES = 0.7
_MEMORY_SHARE = 0.7


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many tasks it can work on at once."""

    def submit(self, task: Task, files: dict[str, str]) -> Future[Answer]:
        """`files` maps a name to a path: what a machine without this disk needs to load the task's subject."""

    def abandon(self, futures: list[Future[Answer]]) -> None:
        """Stop tasks whose answers are no longer wanted."""


class LocalPool:
    """Its processes start when the first task comes, or at `start`."""

    def __init__(
        self, jobs: int | None = None, timeout: float = DEFAULT_TIMEOUT, max_memory: float | None = None
    ) -> None:
        for flag, value in {"jobs": jobs, "timeout": timeout, "max-memory": max_memory}.items():
            if value is not None and not value > 0:
                raise MimobenchError(f"--{flag} {value} is impossible; give a positive number")
        self.capacity = jobs or max(1, min(available_cores(), int(usable_gigabytes() / WORKER_GIGABYTES)))
        self.limits = Limits(timeout, max_memory or default_memory_limit(self.capacity))
        notices: set[tuple[int, str]] = set()
        self._started = False
        self._supervisors = [Supervisor(notices) for _ in range(self.capacity)]
        self._idle: queue.LifoQueue[Supervisor] = queue.LifoQueue()
        for supervisor in self._supervisors:
            self._idle.put(supervisor)
        self._threads = ThreadPoolExecutor(self.capacity)

    def start(self) -> None:
        if not self._started:
            self._started = True
            for supervisor in self._supervisors:
                supervisor.start()

    def _run(self, task: Task) -> Answer:
        self.start()
        supervisor = self._idle.get()
        try:
            return supervisor.run(task, self.limits)
        finally:
            self._idle.put(supervisor)

    def call(self, task: Task) -> Any:
        return unwrap(task.subject.name, self._run(task))

    def submit(self, task: Task, files: dict[str, str]) -> Future[Answer]:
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


class InProcess:
    """For debugging: a task runs in the calling process, with no limits, and its exceptions are the caller's."""

    capacity = 1

    def start(self) -> None:
        pass

    def call(self, task: Task) -> Any:
        return task.perform()

    def submit(self, task: Task, files: dict[str, str]) -> Future[Answer]:
        future: Future[Answer] = Future()
        future.set_result(("done", task.perform()))
        return future

    def abandon(self, futures: list[Future[Answer]]) -> None:
        pass


def usable_gigabytes() -> float:
    return _MEMORY_SHARE * available_bytes() / 1e9


def default_memory_limit(workers: int) -> float:
    return max(2.0, usable_gigabytes() / workers)

"""Run tasks in a process of their own, which may hang, leak or die without taking anything with it."""

import os
import pickle
import queue
import signal
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import psutil

from mimobench.contract.faults import fault
from mimobench.errors import MimobenchError
from mimobench.progress import log
from mimobench.running.memory import uses_more_than
from mimobench.running.processes import Fork, WorkerProcess, start_worker
from mimobench.running.tasks import Task

Answer: TypeAlias = tuple[str, Any]
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Limits:
    seconds: float
    gigabytes: float


def unwrap(name: str, answer: Answer) -> Any:
    """The value of an answer, or its error."""
    kind, value = answer
    if kind == "refused":
        raise MimobenchError(value)
    if kind == "fault":
        raise fault(name, *value)
    return value


class Supervisor:
    """Keeps one worker process. A process that has run a plug-in never runs another detector."""

    def __init__(self, notices: set[tuple[int, str]]) -> None:
        """`notices` are those shown so far, by this worker or its fellows."""
        self._process: WorkerProcess | None = None
        self._owner: str | None = None
        self._lock = threading.RLock()
        self._closed = False
        self._notices = notices

    def start(self) -> WorkerProcess | None:
        """Start the process, unless it runs or this is closed. It is ready some seconds later."""
        with self._lock:
            if self._process is None and not self._closed:
                handle, name = tempfile.mkstemp(prefix="mimobench-trace-")
                os.close(handle)
                self._trace = Path(name)
                self._owner = None
                self._worker: psutil.Process | None = None
                self._process = start_worker([name, str(os.getpid())])
                self._answers: queue.SimpleQueue[Answer | None] = queue.SimpleQueue()
                threading.Thread(target=self._listen, args=(self._process, self._answers), daemon=True).start()
            return self._process

    def run(self, task: Task, limits: Limits) -> Answer:
        if self._owner not in (None, _owner_of(task)):
            self._stop()
        answer = self._attempt(task, limits)
        if answer[0] == "stale":
            self._stop()
            answer = self._attempt(task, limits)
        return answer

    def _attempt(self, task: Task, limits: Limits) -> Answer:
        if (process := self.start()) is None:
            return "refused", "the run was stopped"
        if self._worker is None:
            # `process` may be only a launcher, as in a Windows venv, so the worker says which it is.
            with suppress(psutil.Error):
                self._worker = (greeting := self._answers.get()) and psutil.Process(greeting[1])
        if (worker := self._worker) is None:
            self._stop()
            return "refused", "a worker process could not start; see its message above, and reinstall mimobench"
        self._owner = None if task.subject.built_in else _owner_of(task)
        _send(process, task)
        return self._await(process, worker, limits)

    def _listen(self, process: WorkerProcess, answers: "queue.SimpleQueue[Answer | None]") -> None:
        assert process.stdout is not None
        with process.stdout, suppress(Exception):
            while True:
                kind, value = pickle.load(process.stdout)
                if kind != "notice":
                    answers.put((kind, value))
                elif value not in self._notices:
                    self._notices.add(value)
                    log.log(*value)
        answers.put(None)

    def _await(self, process: WorkerProcess, worker: psutil.Process, limits: Limits) -> Answer:
        deadline = time.monotonic() + limits.seconds
        while True:
            answer: Answer | None = ("waiting", None)
            with suppress(queue.Empty):
                answer = self._answers.get(timeout=_POLL_SECONDS)
            if answer is None:
                return self._failed(worker, f"killed its process ({_ending(process.wait())})")
            if uses_more_than(worker, limits.gigabytes):
                return self._failed(
                    worker, f"used over {limits.gigabytes:.3g} GB; mend the leak, or raise --max-memory"
                )
            if answer[0] != "waiting":
                return answer
            if time.monotonic() > deadline:
                return self._failed(worker, f"gave no answer within {limits.seconds:g} s; mend it, or raise --timeout")

    def _failed(self, worker: psutil.Process, what: str) -> Answer:
        if hasattr(signal, "SIGUSR1"):
            with suppress(psutil.Error):
                worker.send_signal(signal.SIGUSR1)
                time.sleep(0.2)
        with self._lock:
            trace = self._trace.read_text(errors="replace") if self._trace.exists() else ""
            self._stop()
        return "fault", (what, trace)

    def _stop(self) -> None:
        with self._lock:
            process = self._process
            self._process = None
            if process is not None:
                children: list[psutil.Process] = []
                with suppress(psutil.Error):
                    top = self._worker if isinstance(process, Fork) else psutil.Process(process.pid)
                    children = top.children(recursive=True) if top else []
                for child in children:
                    with suppress(psutil.Error):
                        child.kill()
                # They hold the trace open, and Windows and NFS do not delete an open file.
                psutil.wait_procs(children, timeout=1.0)
                process.kill()
                process.wait()
                # A fork outlives that if its template has died.
                with suppress(psutil.Error):
                    if self._worker:
                        self._worker.kill()
                with suppress(OSError):
                    process.stdin.close()  # type: ignore[union-attr]
                with suppress(OSError):
                    self._trace.unlink()

    def interrupt(self) -> None:
        """End the task under way. The next one gets a new process."""
        self._stop()

    def close(self) -> None:
        self._closed = True
        self._stop()


def _owner_of(task: Task) -> str:
    return " behind ".join(member.name for member in task.subject.members)


def _send(process: WorkerProcess, message: Any) -> None:
    assert process.stdin is not None
    # A dead worker is noticed by the listener.
    with suppress(OSError, ValueError):
        pickle.dump(message, process.stdin)
        process.stdin.flush()


def _ending(status: int) -> str:
    return f"exit status {status}" if status >= 0 else f"signal {-status}, {signal.strsignal(-status)}"

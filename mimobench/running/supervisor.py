"""Run tasks in a process of their own, which may hang, leak or die without taking anything with it."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import psutil

from mimobench.errors import MimobenchError
from mimobench.plugins.faults import fault
from mimobench.scoring.tasks import Task

Answer: TypeAlias = tuple[str, Any]
_POLL_SECONDS = 0.1
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# glibc otherwise hands each large temporary back to the system, and faults it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(256 << 20)}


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

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._owner: str | None = None
        self._lock = threading.RLock()
        self._closed = False
        self._start()

    def _start(self) -> None:
        handle, name = tempfile.mkstemp(prefix="mimobench-trace-")
        os.close(handle)
        self._trace, self._ready, self._owner = Path(name), False, None
        command = [sys.executable, "-P", "-m", "mimobench.running.worker", name]
        roots = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = _KEEP_MEMORY | dict(os.environ) | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(roots)}
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        self._answers: queue.SimpleQueue[Answer | None] = queue.SimpleQueue()
        threading.Thread(target=_listen, args=(self._process, self._answers), daemon=True).start()
        _send(self._process, sys.path)

    def run(self, task: Task, limits: Limits) -> Answer:
        with self._lock:
            if self._closed:
                return "refused", "the run was stopped"
            if self._process is None or self._owner not in (None, task.subject.name):
                self._stop()
                self._start()
            process = self._process
        assert process is not None
        if not self._ready and self._answers.get() is None:
            self._stop()
            return "refused", "a worker process could not start; see its message above, and reinstall mimobench"
        self._ready, self._owner = True, None if task.subject.built_in else task.subject.name
        _send(process, task)
        return self._await(process, limits)

    def _await(self, process: subprocess.Popen[bytes], limits: Limits) -> Answer:
        deadline = time.monotonic() + limits.seconds
        while True:
            answer: Answer | None = ("waiting", None)
            with suppress(queue.Empty):
                answer = self._answers.get(timeout=_POLL_SECONDS)
            if answer is None:
                return self._failed(process, f"killed its process ({_ending(process.wait())})")
            if _resident_gigabytes(process) > limits.gigabytes:
                return self._failed(
                    process, f"used over {limits.gigabytes:.3g} GB; mend the leak, or raise --max-memory"
                )
            if answer[0] != "waiting":
                return answer
            if time.monotonic() > deadline:
                return self._failed(process, f"gave no answer within {limits.seconds:g} s; mend it, or raise --timeout")

    def _failed(self, process: subprocess.Popen[bytes], what: str) -> Answer:
        if process.poll() is None and hasattr(signal, "SIGUSR1"):
            process.send_signal(signal.SIGUSR1)
            time.sleep(0.2)
        with self._lock:
            trace = self._trace.read_text(errors="replace") if self._trace.exists() else ""
            self._stop()
        return "fault", (what, trace)

    def _stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
            if process is not None:
                with suppress(psutil.Error):
                    for child in psutil.Process(process.pid).children(recursive=True):
                        child.kill()
                process.kill()
                process.wait()
                with suppress(OSError):
                    process.stdin.close()  # type: ignore[union-attr]
                self._trace.unlink(missing_ok=True)

    def interrupt(self) -> None:
        """End the task under way. The next one gets a new process."""
        self._stop()

    def close(self) -> None:
        self._closed = True
        self._stop()


def _send(process: subprocess.Popen[bytes], message: Any) -> None:
    assert process.stdin is not None
    # A dead worker is noticed by the listener.
    with suppress(OSError, ValueError):
        pickle.dump(message, process.stdin)
        process.stdin.flush()


def _listen(process: subprocess.Popen[bytes], answers: "queue.SimpleQueue[Answer | None]") -> None:
    assert process.stdout is not None
    with process.stdout, suppress(Exception):
        while True:
            answers.put(pickle.load(process.stdout))
    answers.put(None)


def _resident_gigabytes(process: subprocess.Popen[bytes]) -> float:
    try:
        return psutil.Process(process.pid).memory_info().rss / 1e9
    except psutil.Error:
        return 0.0


def _ending(status: int) -> str:
    return f"exit status {status}" if status >= 0 else f"signal {-status}, {signal.strsignal(-status)}"

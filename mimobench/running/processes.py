"""Start a worker's process.

Importing PyTorch takes seconds. So on Linux one template process imports it, and each worker is a fork of that. The
template lasts as long as this process, or until a new process would start differently from it.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import weakref
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

from mimobench.running.inside.template import END, PER_WORKER, STARTED

# macOS's libraries do not survive a fork.
CAN_FORK = sys.platform == "linux"
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
# glibc otherwise hands each large temporary back to the system, and faults it in again.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(256 << 20)}
# What dask's nanny sets, for dask's own sake, in its workers and in whoever starts a local cluster.
_DASK_TRIM_THRESHOLD = "65536"
# PyTorch then runs on the processor whatever Apple's GPU lacks.
_MPS_FALLBACK = {"PYTORCH_ENABLE_MPS_FALLBACK": "1"}
# This process's path goes first, in its own order. Through PYTHONPATH, site-packages would hide the standard library.
_START = (
    "import json, os, sys; sys.path[:0] = json.loads(os.environ.pop('MIMOBENCH_PATH')); "
    "from {} import main; main(*sys.argv[1:])"
)
_choosing = threading.Lock()


def _environment() -> dict[str, str]:
    """A worker's. It has one thread whatever the user has set; the user's other settings win over ours."""
    inherited = dict(os.environ)
    if inherited.get("MALLOC_TRIM_THRESHOLD_") == _DASK_TRIM_THRESHOLD:
        del inherited["MALLOC_TRIM_THRESHOLD_"]
    search_path = {"MIMOBENCH_PATH": json.dumps([str(entry) for entry in sys.path])}
    return KEEP_MEMORY | _MPS_FALLBACK | inherited | ONE_THREAD | search_path


def _command(module: str) -> list[str]:
    return [sys.executable, "-P", "-c", _START.format(module)]


class _Template:
    """Its process ends with this object, which each of its workers holds."""

    def __init__(self) -> None:
        self.requests, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            command = _command("mimobench.running.inside.template")
            self.process = subprocess.Popen(command, stdin=theirs.fileno(), stdout=2, env=_environment())
        weakref.finalize(self, _end_template, self.requests, self.process, os.getpid())


def _end_template(requests: socket.socket, process: subprocess.Popen[bytes], owner: int) -> None:
    requests.close()
    # A fork of the owner has this object too.
    if os.getpid() == owner:
        process.kill()
        process.wait()


def _circumstances() -> str:
    """What a new process would inherit or find as it starts, and a fork cannot be told afterwards."""
    shared = {name: value for name, value in _environment().items() if name not in PER_WORKER}
    # A folder's time changes when a package is installed in it.
    libraries = [Path(entry) for entry in sys.path if str(entry).endswith(("site-packages", "dist-packages"))]
    installed = [folder.stat().st_mtime_ns for folder in libraries if folder.is_dir()]
    cores = sorted(os.sched_getaffinity(os.getpid()))
    return json.dumps([os.getpid(), sys.executable, shared, installed, cores], sort_keys=True)


@lru_cache(maxsize=1)
def _template_for(circumstances: str) -> _Template:
    return _Template()


def _living_template() -> _Template:
    with _choosing:
        if _template_for(_circumstances()).process.poll() is not None:
            _template_for.cache_clear()
        return _template_for(_circumstances())


class Fork:
    """A worker that the template makes, with what the supervisor uses of a `Popen`. Making one does not wait."""

    def __init__(self, arguments: list[str]) -> None:
        self._template = _living_template()
        self._status: int | None = None
        self._ending = threading.Lock()
        environment = {name: os.environ[name] for name in PER_WORKER if name in os.environ}
        request = json.dumps({"arguments": arguments, "folder": str(Path.cwd()), "environment": environment})
        self._control, their_control = socket.socketpair(type=socket.SOCK_SEQPACKET)
        their_input, our_output = os.pipe()
        our_input, their_output = os.pipe()
        self.stdin = os.fdopen(our_output, "wb")
        self.stdout = os.fdopen(our_input, "rb")
        with their_control, ExitStack() as sent:
            sent.callback(os.close, their_input)
            sent.callback(os.close, their_output)
            numbers = [their_control.fileno(), their_input, their_output, 2]
            socket.send_fds(self._template.requests, [request.encode()], numbers)

    def kill(self) -> None:
        with self._ending:
            if self._status is None:
                self._status = -signal.SIGKILL
                # There is no status to wait for if the worker has not begun, or if the template has died.
                with self._control, suppress(OSError, ValueError):
                    self._control.send(END)
                    if self._control.recv(1, socket.MSG_DONTWAIT) == STARTED:
                        self._status = int(self._control.recv(16))

    def wait(self) -> int:
        """The exit status of a worker that has closed its output. Killing one that is ending does not change that."""
        self.kill()
        assert self._status is not None
        return self._status


WorkerProcess: TypeAlias = subprocess.Popen[bytes] | Fork


def start_worker(arguments: list[str]) -> WorkerProcess:
    """A process that runs `worker.main` with these arguments."""
    if CAN_FORK:
        # A sandbox may refuse sockets, and then a new process does as well.
        with suppress(OSError):
            return Fork(arguments)
    command = [*_command("mimobench.running.worker"), *arguments]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=_environment())

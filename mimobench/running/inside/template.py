"""A process that imports PyTorch once, and forks a worker for each request on its standard input.

It holds no other code of ours, so each worker reads that afresh, and it never runs a task.
"""

import gc
import importlib
import json
import os
import select
import signal
import socket
import sys
import traceback
from contextlib import suppress
from typing import Any, NoReturn

# Each worker has a socket of its own. We send STARTED, are sent END, and then answer with the exit status.
STARTED = b"s"
END = b"e"
# Variables that may differ between the workers of one template, since no library reads them as it is imported.
PER_WORKER = ("MIMOBENCH_HOME", "MIMOBENCH_MIRROR", "PYTEST_CURRENT_TEST")
_LIBRARIES = ("torch", "numba", "numpy.random", "scipy.special", "h5py", "msgspec", "psutil")
_MAX_REQUEST_BYTES = 1 << 16


def _become_worker(request: dict[str, Any], streams: list[int]) -> NoReturn:
    try:
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
            os.close(stream)
        os.chdir(request["folder"])
        for name in PER_WORKER:
            os.environ.pop(name, None)
        os.environ.update(request["environment"])
        importlib.invalidate_caches()
        # Every worker would otherwise draw the same random numbers.
        sys.modules["numpy.random"].seed()
        sys.modules["torch"].default_generator.seed()

        from mimobench.running.worker import main

        main(*request["arguments"])
    except BaseException:
        traceback.print_exc()
    os._exit(1)


class _Template:
    def __init__(self, requests: socket.socket) -> None:
        self._requests = requests
        self._workers: dict[int, tuple[socket.socket, int]] = {}  # by file number: each one's socket and process id

    def serve(self) -> NoReturn:
        while True:
            waiting = select.poll()
            for number in (*self._workers, self._requests.fileno()):
                waiting.register(number, select.POLLIN)
            number, _ = waiting.poll()[0]
            if number in self._workers:
                self._end(*self._workers.pop(number))
            else:
                self._start()

    def _start(self) -> None:
        message, numbers, _, _ = socket.recv_fds(self._requests, _MAX_REQUEST_BYTES, 4)
        if not message:
            os._exit(0)
        control = socket.socket(fileno=numbers[0])
        streams = numbers[1:]
        try:
            control.send(STARTED)
            # A worker that was ended before it began is not waited for, so it must not begin.
            control.recv(1, socket.MSG_DONTWAIT)
        except BlockingIOError:
            self._fork(json.loads(message), control, streams)
        except OSError:
            control.close()
        else:
            control.close()
        for stream in streams:
            os.close(stream)

    def _fork(self, request: dict[str, Any], control: socket.socket, streams: list[int]) -> None:
        process_id = os.fork()
        self._workers[control.fileno()] = (control, process_id)
        if process_id == 0:
            self._requests.close()
            for inherited, _ in self._workers.values():
                inherited.close()
            _become_worker(request, streams)

    def _end(self, control: socket.socket, process_id: int) -> None:
        # If the caller has died instead, the worker sees that itself, and first ends what its detector has started.
        with control, suppress(OSError):
            if control.recv(1) == END:
                os.kill(process_id, signal.SIGKILL)
                _, status = os.waitpid(process_id, 0)
                control.send(str(os.waitstatus_to_exitcode(status)).encode())


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Imports make no garbage to collect.
    gc.disable()
    for library in _LIBRARIES:
        importlib.import_module(library)
    gc.freeze()
    sys.stdout.flush()
    os.chdir("/")
    _Template(socket.socket(fileno=os.dup(0))).serve()

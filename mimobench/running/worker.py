"""A worker process: reads tasks from standard input and answers on standard output."""

import ctypes
import faulthandler
import gc
import linecache
import logging
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import BinaryIO, NoReturn

import psutil

from mimobench.machine import is_running

_PR_SET_CHILD_SUBREAPER = 36


def _adopt_orphans() -> None:
    """On Linux, a process that a detector leaves in the background then stays below this one, within its limits."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def _leave(status: int) -> NoReturn:
    """End this process, and those that its detector has started."""
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(status)


def _end_with(parent: psutil.Process) -> None:
    while is_running(parent):
        time.sleep(0.5)
    _leave(1)


class _Forward(logging.Handler):
    def __init__(self, answers: BinaryIO) -> None:
        super().__init__()
        self._answers = answers
        self._process = os.getpid()

    def emit(self, record: logging.LogRecord) -> None:
        if os.getpid() == self._process:
            self.send(("notice", (record.levelno, record.getMessage())))

    def send(self, message: tuple[str, object]) -> None:
        with self.lock:  # type: ignore[union-attr]
            pickle.dump(message, self._answers)
            self._answers.flush()


def main(trace_path: str, parent: str) -> None:
    tasks = os.fdopen(os.dup(0), "rb")
    answers = _Forward(os.fdopen(os.dup(1), "wb"))
    # Whatever a detector prints goes to standard error, and it reads nothing.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _adopt_orphans()
    threading.Thread(target=_end_with, args=(psutil.Process(int(parent)),), daemon=True).start()
    trace = os.open(trace_path, os.O_WRONLY)
    faulthandler.enable(trace, all_threads=False)
    if hasattr(signal, "SIGUSR1"):
        faulthandler.register(signal.SIGUSR1, trace, all_threads=False)

    # Imported now, while every worker starts, and not by one after the other. Imports make no garbage to collect.
    gc.disable()
    import numba  # noqa: F401
    import torch

    from mimobench.contract.faults import BrokenContract, describe_exception
    from mimobench.errors import MimobenchError
    from mimobench.progress import log
    from mimobench.running.subjects import Stale

    gc.freeze()
    gc.enable()
    log.handlers = [answers]
    log.propagate = False
    log.setLevel(logging.INFO)
    # The tails of a softmax are subnormal numbers, which are slow and decide nothing.
    torch.set_flush_denormal(True)
    answer: tuple[str, object] = ("ready", os.getpid())
    while True:
        try:
            answers.send(answer)
            task = pickle.load(tasks)
        except (EOFError, BrokenPipeError):
            _leave(0)
        try:
            linecache.cache.update(task.subject.cells)
            answer = ("done", task.perform())
        except Stale:
            answer = ("stale", None)
        except MimobenchError as error:
            answer = ("refused", str(error))
        except BrokenContract as error:
            answer = ("fault", (str(error), ""))
        except BaseException as error:
            answer = ("fault", describe_exception(error))
        sys.stdout.flush()

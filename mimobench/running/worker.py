"""A worker process: reads tasks from standard input and answers on standard output."""

import faulthandler
import os
import pickle
import signal
import sys
import threading
import time

import psutil


def _end_with(parent: psutil.Process) -> None:
    while parent.is_running():
        time.sleep(0.5)
    os._exit(1)


def main(trace_path: str) -> None:
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a detector prints goes to standard error, and it reads nothing.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(psutil.Process(os.getppid()),), daemon=True).start()
    trace = os.open(trace_path, os.O_WRONLY)
    faulthandler.enable(trace, all_threads=False)
    if hasattr(signal, "SIGUSR1"):
        faulthandler.register(signal.SIGUSR1, trace, all_threads=False)
    sys.path[:] = pickle.load(tasks)

    import torch

    from mimobench.errors import MimobenchError
    from mimobench.plugins.answers import BrokenContract
    from mimobench.plugins.faults import describe_exception
    from mimobench.scoring.work import perform

    # The tails of a softmax are subnormal numbers, which are slow and decide nothing.
    torch.set_flush_denormal(True)
    answer: tuple[str, object] = ("done", None)
    while True:
        try:
            pickle.dump(answer, answers)
            answers.flush()
            task = pickle.load(tasks)
        except (EOFError, BrokenPipeError):
            os._exit(0)
        try:
            answer = ("done", perform(task))
        except MimobenchError as error:
            answer = ("refused", str(error))
        except BrokenContract as error:
            answer = ("fault", (str(error), ""))
        except BaseException as error:
            answer = ("fault", describe_exception(error))
        sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1])

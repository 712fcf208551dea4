"""The memory of a worker, together with the processes that its detector has started."""

import threading
import time
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache

import psutil

# Finding a process's children means reading every process of the machine, so all supervisors share one look.
_LOOK_SECONDS = 0.5
_looking = threading.Lock()


def uses_more_than(worker: psutil.Process, gigabytes: float) -> bool:
    descendants = _descendants(worker)
    own = _resident_bytes(worker)
    if own + sum(map(_resident_bytes, descendants)) <= gigabytes * 1e9:
        return False
    # That sum counts a page once for each fork that shares it. The fair count is slower, so it comes second.
    return own > gigabytes * 1e9 or sum(map(_share_bytes, [worker, *descendants])) > gigabytes * 1e9


def _descendants(worker: psutil.Process) -> list[psutil.Process]:
    with _looking:
        children = _children_by_parent(int(time.monotonic() / _LOOK_SECONDS))
    found = list(children.get(worker.pid, []))
    for process in found:
        found.extend(children.get(process.pid, []))
    return found


@lru_cache(maxsize=1)
def _children_by_parent(period: int) -> dict[int, list[psutil.Process]]:
    """Everything below this process. `period` only says when to look again."""
    children = defaultdict(list)
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            children[process.ppid()].append(process)
    return children


def _resident_bytes(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss
    except psutil.Error:
        return 0


def _share_bytes(process: psutil.Process) -> int:
    """With shared pages divided among their users on Linux, and left out elsewhere."""
    try:
        memory = process.memory_full_info()
    except psutil.Error:
        return _resident_bytes(process)
    return getattr(memory, "pss", memory.uss)

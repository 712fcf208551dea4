"""The same tasks on dask.distributed, with no shared disk."""

import atexit
import hashlib
import logging
import threading
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from mimobench.errors import MimobenchError, one_line
from mimobench.files import scratch, write_bytes
from mimobench.progress import log
from mimobench.running.pool import default_memory_limit
from mimobench.running.supervisor import Answer, Limits, Supervisor
from mimobench.running.tasks import Task

CONNECT_SECONDS = 5
_local = threading.local()


class Cluster:
    def __init__(self, address: str, timeout: float, max_memory: float | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise MimobenchError("--scheduler needs dask; run `pip install 'dask[distributed]'`") from None
        # Its errors are reported here, in one line.
        logger = logging.getLogger("distributed")
        with ExitStack() as undo:
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
            try:
                self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TimeoutError) as error:
                raise MimobenchError(
                    f"cannot reach a dask scheduler at {address} ({one_line(error)}); check the address, "
                    "or start one with `dask scheduler`"
                ) from error
            undo.callback(self._client.close, timeout=CONNECT_SECONDS)
            if not self._client.nthreads():
                log.warning("The scheduler has no workers yet; waiting. Start one with `dask worker %s`.", address)
            self._undo = undo.pop_all()
        self._address = address
        self._limits = (timeout, max_memory)
        self._parcels: dict[object, Any] = {}
        self._remote: dict[Future[Answer], Any] = {}

    @property
    def capacity(self) -> int:
        try:
            return max(2, 2 * sum(self._client.nthreads().values()))
        except (OSError, AttributeError, RuntimeError) as error:
            raise self._lost(error) from error

    def _lost(self, error: BaseException) -> MimobenchError:
        return MimobenchError(
            f"the cluster at {self._address} failed ({one_line(error)}); check that it runs and that every worker has "
            "mimobench, then repeat the command to go on"
        )

    def submit(self, task: Task, files: dict[str, str]) -> Future[Answer]:
        try:
            if (key := tuple(files.items())) not in self._parcels:
                contents = {name: Path(path).read_bytes() for name, path in files.items()}
                # The result of a task, unlike scattered data, is made again if its worker dies.
                self._parcels[key] = self._client.submit(_Parcel, _Sealed(contents), pure=False)
            remote = self._client.submit(_run_here, _Sealed(task), self._parcels[key], *self._limits, pure=False)
        except Exception as error:
            raise self._lost(error) from error
        future: Future[Answer] = Future()

        def relay(finished: Any) -> None:
            self._remote.pop(future, None)
            try:
                future.set_result(finished.result())
            except BaseException as error:
                future.set_result(("refused", str(self._lost(error))))

        self._remote[future] = remote
        remote.add_done_callback(relay)
        return future

    def abandon(self, futures: list[Future[Answer]]) -> None:
        if self._client.status == "running":
            self._client.cancel([remote for future in futures if (remote := self._remote.get(future))])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._undo.close()


class _Sealed:
    """Keeps dask from looking for tasks inside a value."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Parcel:
    """A detector's files, to be unpacked in each worker's own cache."""

    def __init__(self, sealed: _Sealed) -> None:
        self.files: dict[str, bytes] = sealed.value
        self.name = hashlib.sha256(repr(sorted(self.files)).encode() + b"".join(self.files.values())).hexdigest()[:32]

    def unpack(self) -> Path:
        folder = scratch("received") / self.name
        for name, content in self.files.items():
            if not (folder / name).exists():
                write_bytes(folder / name, content)
        return folder


def _run_here(sealed: _Sealed, parcel: _Parcel, timeout: float, max_memory: float | None) -> Answer:
    from distributed import get_worker

    if not hasattr(_local, "supervisor"):
        _local.supervisor = Supervisor(set())
        atexit.register(_local.supervisor.close)
    limits = Limits(timeout, max_memory or default_memory_limit(get_worker().state.nthreads))
    return _local.supervisor.run(replace(sealed.value, subject=sealed.value.subject.found_in(parcel.unpack())), limits)

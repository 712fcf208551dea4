"""Where compiled kernels are kept.

numba stamps a kernel with its own file alone, so it would go on running old code after a change to a file that the
kernel imports. Our cache is a folder named by the sources of all of them.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from mimobench.files import home, is_writable
from mimobench.progress import log

_PACKAGE = Path(__file__).parents[1]
_SIGNS_OF_KERNELS = (b"numba", b"mimobench.kernels", b"@inlined")


@cache
def cache_folder() -> Path | None:
    """None if it cannot be written to. Kernels are then compiled in each process."""
    sources = (
        path.read_bytes()
        for part in ("kernels", "channels/rays", "coding", "detectors")
        for path in sorted((_PACKAGE / part).rglob("*.py"))
    )
    digest = hashlib.sha256(b"".join(text for text in sources if any(sign in text for sign in _SIGNS_OF_KERNELS)))
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home()) / "kernels" / digest.hexdigest()[:16]
    return folder if is_writable(folder) else None


def kernel(function: Callable[..., Any]) -> Any:
    # numba reads its setting as it wraps the function, and other people's kernels must not see ours.
    folder, theirs = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return numba.njit(cache=folder is not None, nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = theirs


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("mimobench."):
            self.announced = True
            kept = (
                "they are kept for later runs"
                if cache_folder()
                else "set MIMOBENCH_HOME to a writable folder to keep them"
            )
            log.info("Compiling kernels, which takes some seconds each; %s.", kept)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())

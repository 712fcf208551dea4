"""Where compiled kernels are kept.

numba stamps a kernel with its own file alone, so it would go on running old code after a change to a file that the
kernel imports. So each module's kernels are kept in a folder named by its source and by the compiled code that it
imports.
"""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from mimobench.files import home, is_writable
from mimobench.progress import log

_ROOT = Path(__file__).parents[2]
_SIGNS_OF_KERNELS = ("numba", "mimobench.kernels", "@inlined")
_IMPORT = re.compile(r"^from (mimobench[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _compiled_source(module: str) -> str:
    """The text of a module that holds compiled code. It is empty for any other name."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text(encoding="utf-8") if path.is_file() else ""
    return text if any(sign in text for sign in _SIGNS_OF_KERNELS) else ""


@cache
def _sources_of(module: str) -> frozenset[str]:
    """Its own text, and that of all the compiled code that it imports."""
    text = _compiled_source(module)
    sources = {text}
    for parent, names in _IMPORT.findall(text):
        for imported in (parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))):
            sources |= _sources_of(imported)
    return frozenset(sources)


@cache
def cache_folder(module: str) -> Path | None:
    """None if it cannot be written to. The module's kernels are then compiled in each process."""
    digest = hashlib.sha256("".join(sorted(_sources_of(module))).encode())
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home()) / "kernels" / digest.hexdigest()[:16]
    return folder if is_writable(folder) else None


def kernel(function: Callable[..., Any]) -> Any:
    # numba reads its setting as it wraps the function, and other people's kernels must not see ours.
    folder = cache_folder(function.__module__)
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return numba.njit(cache=folder is not None, nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = theirs


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if not self.announced and module.startswith("mimobench."):
            self.announced = True
            kept = (
                "they are kept for later runs"
                if cache_folder(module)
                else "set MIMOBENCH_HOME to a writable folder to keep them"
            )
            log.info("Compiling kernels, which takes some seconds each; %s.", kept)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())

"""Where compiled kernels are kept.

numba stamps a kernel with its own file alone, so it would go on running old code after a change to a file that the
kernel imports. So each module's kernels are kept in a folder named by its source and by the compiled code that it
imports.
"""

import gc
import hashlib
import os
import re
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from mimobench.files import file_lock, home, is_writable
from mimobench.kernels.compiler import OPTIONS, KernelCompiler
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


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import its whole compiler, and SciPy's linear algebra. Finished code needs neither."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _Kernel(CPUDispatcher):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=OPTIONS | {"nogil": True}, pipeline_class=KernelCompiler)
        self._folder = cache_folder(function.__module__)
        if self._folder is not None:
            # numba reads its setting as it makes the cache, and other people's kernels must not see ours.
            theirs = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(self._folder)
            try:
                self._cache = _Cache(function)
            finally:
                numba.config.CACHE_DIR = theirs

    def compile(self, signature: Any) -> Any:
        """One process compiles a kernel. Any other that needs it meanwhile waits, and then finds it in the cache."""
        with global_compiler_lock, ExitStack() as stack:
            if self._folder is not None:
                stack.enter_context(file_lock(self._folder / self.py_func.__name__))
            # The compiler makes millions of objects, and looking through them for garbage takes a tenth of its time.
            if gc.isenabled():
                gc.disable()
                stack.callback(gc.enable)
            return super().compile(signature)


def kernel(function: Callable[..., Any]) -> Any:
    """Make a function that Python can call. It is compiled at its first call, and kept for later runs."""
    return function if numba.config.DISABLE_JIT else _Kernel(function)


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        if isinstance(started.data["dispatcher"], _Kernel):
            function = started.data["dispatcher"].py_func
            name = f"{function.__module__.rpartition('.')[2]}.{function.__name__.lstrip('_')}"
            if cache_folder(function.__module__):
                log.info("Compiling kernels: %s, which is kept for later runs.", name)
            else:
                log.info("Compiling kernels: %s; set MIMOBENCH_HOME to a writable folder to keep it.", name)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())

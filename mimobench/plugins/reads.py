"""The files that a plug-in reads, so that its scores last only as long as they do."""

import hashlib
import importlib
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, wraps
from pathlib import Path
from typing import Any

from mimobench.errors import MimobenchError
from mimobench.files import file_digest, home

MAX_FOLDER_FILES = 10_000
MISSING = "missing"
_CODE = (".py", ".pyc", ".nbi", ".nbc")
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/")


def state_of(path: Path) -> str:
    """A digest of a file's contents, or of a folder's names."""
    try:
        if path.is_dir():
            names = sorted(entry.name for entry in path.iterdir() if _counts(entry.name))
            return "folder:" + hashlib.sha256(repr(names).encode()).hexdigest()
        status = path.stat()
        return _digest(path, (status.st_mtime_ns, status.st_ctime_ns, status.st_size)) if path.is_file() else MISSING
    except OSError:
        return MISSING


@lru_cache(2 * MAX_FOLDER_FILES)
def _digest(path: Path, stamp: tuple[int, ...]) -> str:
    return file_digest(path)


def is_file_state(state: str) -> bool:
    return state != MISSING and not state.startswith("folder:")


def _counts(name: str) -> bool:
    return name != "__pycache__" and not name.startswith(".")


def files_under(folder: Path) -> list[Path]:
    """With the folders themselves, so that a new file is a change too."""
    found: list[Path] = []
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if _counts(name) and Path(parent, name) != home().absolute()]
        found += [Path(parent), *(Path(parent, name) for name in files if _counts(name))]
        if len(found) > MAX_FOLDER_FILES:
            raise MimobenchError(
                f"{folder} holds over {MAX_FOLDER_FILES:,} files; give the detector a folder of its own"
            )
    return found


class Reads:
    """One for each process: a module, once imported, goes on using what it read then."""

    def __init__(self) -> None:
        self.states: dict[Path, str] = {}
        self._written: set[Path] = set()
        self._active = False
        self._packages: set[str] = set()
        self._modules = set(sys.modules)
        self._code_of_libraries = tuple(
            {*map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")), site.getusersitepackages()}
            | {entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))}
        )
        sys.addaudithook(self._hear)
        # These two open files without Python's knowledge.
        h5py, safetensors = map(importlib.import_module, ("h5py", "safetensors"))
        h5py.File.__init__ = self._noting(h5py.File.__init__, 1)
        for module in (safetensors, *(importlib.import_module(f"safetensors.{kind}") for kind in ("numpy", "torch"))):
            module.safe_open = self._noting(module.safe_open, 0)  # type: ignore[attr-defined]

    @contextmanager
    def watching(self, packages: set[str]) -> Iterator[None]:
        """`packages` are the plug-ins' own, if they are installed."""
        self._active = True
        self._packages = packages
        try:
            yield
        finally:
            self._active = False
            for name in sys.modules.keys() - self._modules:
                file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
                if isinstance(file, str) and Path(file).is_absolute() and self._is_own(file):
                    self.add([Path(file)])
            self._modules = set(sys.modules)

    def add(self, paths: Iterable[Path]) -> None:
        active = self._active
        self._active = False
        for path in paths:
            if path not in self.states and path not in self._written:
                self.states[path] = state_of(path)
        self._active = active

    def changed(self) -> bool:
        return any(state_of(path) != state for path, state in self.states.items())

    def _noting(self, function: Callable[..., Any], position: int) -> Callable[..., Any]:
        @wraps(function, updated=())
        def noted(*arguments: Any, **options: Any) -> Any:
            given = (*arguments[position:], *options.values(), None)
            self._hear("open", (given[0], None, os.O_WRONLY if given[1] in ("w", "a", "x", "w-") else os.O_RDONLY))
            return function(*arguments, **options)

        return noted

    def _hear(self, event: str, details: tuple[Any, ...]) -> None:
        if not (self._active and event in ("open", "os.listdir", "os.scandir", "ctypes.dlopen", "sqlite3.connect")):
            return
        if not isinstance(details[0], str | bytes | os.PathLike) or "importlib" in sys._getframe(1).f_code.co_filename:
            return
        name = os.path.abspath(os.fsdecode(details[0]))  # noqa: PTH100, which also removes each ..
        if event == "open" and details[2] & (os.O_WRONLY | os.O_APPEND | os.O_CREAT):
            # Its logs and scratch files are results, not causes.
            self._written.add(Path(name))
            self.states.pop(Path(name), None)
        elif not (name.endswith(_CODE) or name.startswith(_SYSTEM) or self._is_incidental(name)):
            self.add([Path(name)])

    def _is_own(self, name: str) -> bool:
        return not name.startswith((*self._code_of_libraries, str(Path(__file__).parents[1]) + os.sep))

    def _is_incidental(self, name: str) -> bool:
        """Whether it is what a library reads for itself while it is imported."""
        if name in sys.path or any(
            part.endswith((".dist-info", ".egg-info", "__pycache__")) for part in Path(name).parts
        ):
            return True
        frame: Any = sys._getframe()
        while frame and frame.f_code.co_name != "<module>":
            frame = frame.f_back
        importing = frame.f_globals.get("__name__", "").partition(".")[0] if frame else "__main__"
        return importing not in ("__main__", *self._packages) and not self._is_own(frame.f_code.co_filename)


reads = cache(Reads)

"""Where files live, and how they are written without losing anything."""

import atexit
import codecs
import errno
import functools
import glob
import hashlib
import os
import re
import shlex
import shutil
import signal
import socket
import sys
import tempfile
import threading
import tomllib
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import platformdirs

from mimobench.errors import MimobenchError
from mimobench.machine import is_running
from mimobench.progress import log

PathLike: TypeAlias = str | os.PathLike[str]
MAX_TOML_BYTES = 1 << 20


def local_path(name: PathLike) -> Path:
    """A path that a user typed. Shells leave the ~ of `--output=~/x` alone, and Python always does."""
    return Path(os.path.expanduser(name))  # noqa: PTH111, since Path.expanduser raises on a name like ~x


def home() -> Path:
    """The cache folder."""
    return local_path(os.environ.get("MIMOBENCH_HOME") or platformdirs.user_cache_dir("mimobench"))


def shipped(relative: str) -> Path:
    """A file such as those of datasets/ or docs/: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parent
    root = package / "shipped"
    return (root if root.is_dir() else package.parent) / relative


def is_writable(folder: Path) -> bool:
    """Whether both a file and a folder can be made in `folder`, which is made if need be."""
    # One name is tried. On Windows, tempfile takes a refusal for a clash of names, and tries 2^31 others.
    probe = folder / f".probe-{uuid.uuid4().hex}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.open("xb").close()
        probe.unlink()
        # Not under the file's name, which Windows may still hold.
        probe.with_suffix(".folder").mkdir()
        probe.with_suffix(".folder").rmdir()
    except OSError:
        return False
    return True


def scratch(part: str) -> Path:
    """A folder of the cache to write to, or else a temporary one."""
    if is_writable(home() / part):
        return home() / part
    folder = _stand_in(home()) / part
    make_folder(folder)
    return folder


@functools.cache
def _stand_in(cache_folder: Path) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="mimobench-"))
    log.warning(
        "Note: %s is read-only, so this run writes to %s; MIMOBENCH_HOME moves the cache.", cache_folder, folder
    )
    atexit.register(remove, folder / "datasets")
    return folder


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def refuse_overwrite(path: Path, force: bool, inputs: Iterable[object] = ()) -> None:
    """Not even `force` replaces one of a command's `inputs`, or a folder that holds one.

    An input is a path or has one as `path`. Anything else, such as the name of a frozen set, is passed over.
    """
    names = [getattr(given, "path", given) for given in inputs if path.exists()]
    for source in (local_path(name) for name in names if isinstance(name, str | os.PathLike)):
        # Unlike Path.exists, this never raises on a name that is no path.
        if os.path.exists(source) and any(map(path.samefile, (source, *source.resolve().parents))):  # noqa: PTH110
            raise MimobenchError(f"{path} would replace its own source, {source}; choose another name with -o")
    if path.exists() and not force:
        raise MimobenchError(f"{path} exists; choose another name, or pass --force to replace it")


def require_space(path: Path, size: int) -> None:
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if size > free:
        raise MimobenchError(
            f"{path} needs {size / 1e6:,.1f} MB and the disk has {free / 1e6:,.1f} MB free; "
            "free some space or write elsewhere"
        )


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` only if the block ends well."""
    prefix = f".{path.name}.{socket.gethostname()}-"
    partial = path.with_name(f"{prefix}{os.getpid()}-{threading.get_native_id()}.partial")
    make_folder(path.parent)
    with explaining_write_errors(path):
        _remove_abandoned(path.parent, prefix)
        try:
            yield partial
            _replace(partial, path)
        finally:
            remove(partial)


@contextmanager
def temporary_folder(part: str) -> Iterator[Path]:
    """A new folder under `part` of the cache. If its process is killed, the next call removes it."""
    prefix = f"{socket.gethostname()}-"
    _remove_abandoned(scratch(part), prefix)
    folder = scratch(part) / f"{prefix}{os.getpid()}-{uuid.uuid4().hex}.partial"
    make_folder(folder)
    try:
        yield folder
    finally:
        remove(folder)


@contextmanager
def deferring_interrupts() -> Iterator[Callable[[], None]]:
    """Hold back Ctrl-C and SIGTERM until the block ends, or until it calls the function that this yields.

    h5py and Zarr cannot be stopped at just any moment: they lose the interrupt, or go on writing after it.
    """
    handlers: dict[int, Callable[..., Any]] = {}
    pending: list[int] = []

    def deliver() -> None:
        while pending:
            number = pending.pop()
            handlers[number](number, None)

    # Python runs signal handlers in the main thread alone.
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(handler := signal.getsignal(number)):
                handlers[number] = handler
                signal.signal(number, lambda received, frame: pending.append(received))
    try:
        yield deliver
    finally:
        for changed, handler in handlers.items():
            signal.signal(changed, handler)
        deliver()


@contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Files are renamed into place, so they stay whole on a file system without locks, which does without."""
    from filelock import FileLock

    # Without flock it would fall back on a marker file, which outlives a holder that is killed.
    lock = functools.partial(FileLock, fallback_to_soft=False)
    # A failure to lock looks like a wait for someone else, except on a file that nobody else knows.
    probe = path.with_name(f".{socket.gethostname()}-{os.getpid()}.lock")
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            try:
                with lock(probe, timeout=0):
                    pass
            finally:
                probe.unlink(missing_ok=True)
            stack.enter_context(lock(path.with_name(f".{path.name}.lock")))
        yield


def make_folder(folder: Path) -> None:
    with explaining_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "the disk or its quota is full; free some space or write elsewhere"
        else:
            remedy = f"{os.strerror(error.errno) if error.errno else error}; choose a place that you can write to"
        raise MimobenchError(f"cannot write {path}: {remedy}") from error


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """A killed process cannot clean up, so the next writer of the same name does."""
    for partial in folder.glob(glob.escape(prefix) + "*.partial"):
        owner = partial.name.removeprefix(prefix).split("-")[0]
        if owner.isdigit() and not is_running(int(owner)):
            remove(partial)


def _replace(partial: Path, path: Path) -> None:
    if not (partial.is_dir() and path.exists()):
        partial.replace(path)
        return
    # A folder cannot replace anything in one step.
    previous = partial.with_suffix(".previous")
    path.replace(previous)
    partial.replace(path)
    remove(previous)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_write(path) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def marked_encoding(head: bytes) -> str:
    """The one that a text's byte-order mark names, or else UTF-8."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    return "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def read_toml(path: Path) -> dict[str, Any]:
    """Read TOML as editors save it: with or without a byte-order mark, in UTF-8, UTF-16 or UTF-32."""
    if not path.is_file():
        raise MimobenchError(f"{path} does not exist; check the path")
    if path.stat().st_size > MAX_TOML_BYTES:
        raise MimobenchError(f"{path} is over the limit of 1 MiB for a TOML file; check the path")
    raw = path.read_bytes()
    encoding = marked_encoding(raw)
    if encoding == "utf-8-sig" and b"\0" in raw:
        raise MimobenchError(f"{path} is binary, or UTF-16 with no byte-order mark; save it as UTF-8")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise MimobenchError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is from a legacy code page; save it as UTF-8"
        ) from None
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except RecursionError:
        raise MimobenchError(f"{path} is not valid TOML: its brackets are nested too deeply; mend them") from None
    except tomllib.TOMLDecodeError as error:
        remedies = {
            "\u201c": "use straight quotes, not curly ones",
            "\xa0": "replace its no-break spaces with plain ones",
        }
        remedy = next((remedy for letter, remedy in remedies.items() if letter in text), "mend that line")
        raise MimobenchError(f"{path} is not valid TOML: {error}; {remedy}") from None


def command_line(*arguments: object) -> str:
    """A mimobench command, quoted for this system's shell."""
    words = ["mimobench", *map(str, arguments)]
    if sys.platform != "win32":
        return shlex.join(words)
    # Double quotes suit both cmd and PowerShell, which would split an unquoted word at a comma.
    return " ".join(word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"' for word in words)


def slug(name: str) -> str:
    """A file name for `name`, distinct for distinct names."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,79}", name):
        return name
    readable = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[-60:].lstrip("-") or "detector"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"

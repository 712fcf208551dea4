"""Where files live, and how they are written without losing anything."""

import codecs
import errno
import glob
import hashlib
import os
import shutil
import socket
import threading
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import platformdirs
import psutil

from mimobench.errors import MimobenchError

PathLike: TypeAlias = str | os.PathLike[str]
MAX_TOML_BYTES = 1 << 20


def home() -> Path:
    """The cache folder."""
    return Path(os.environ.get("MIMOBENCH_HOME") or platformdirs.user_cache_dir("mimobench")).expanduser()


def shipped(relative: str) -> Path:
    """A file of datasets/ or leaderboards/: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parent
    root = package / "shipped"
    return (root if root.is_dir() else package.parent) / relative


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def refuse_overwrite(path: Path, force: bool) -> None:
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
def written_whole(path: Path) -> Iterator[Path]:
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
        if owner.isdigit() and not psutil.pid_exists(int(owner)):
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
    with written_whole(path) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def read_toml(path: Path) -> dict[str, Any]:
    """Read TOML as editors save it: with or without a byte-order mark, in UTF-8, UTF-16 or UTF-32."""
    if not path.is_file():
        raise MimobenchError(f"{path} does not exist; check the path")
    if path.stat().st_size > MAX_TOML_BYTES:
        raise MimobenchError(f"{path} is over the limit of 1 MiB for a TOML file; check the path")
    raw = path.read_bytes()
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw:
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
    except tomllib.TOMLDecodeError as error:
        remedies = {
            "\u201c": "use straight quotes, not curly ones",
            "\xa0": "replace its no-break spaces with plain ones",
        }
        remedy = next((remedy for letter, remedy in remedies.items() if letter in text), "mend that line")
        raise MimobenchError(f"{path} is not valid TOML: {error}; {remedy}") from None

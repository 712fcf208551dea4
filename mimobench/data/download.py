"""Get frozen sets from mirrors, or else rebuild them."""

import os
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterable, Iterator
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from pathlib import Path
from typing import Any, BinaryIO

from mimobench.data.cache import ensure_cached, open_checked
from mimobench.data.catalogue import FrozenSet, frozen_set
from mimobench.data.dataset import Dataset
from mimobench.data.hdf5 import is_hdf5
from mimobench.data.writing import write_frozen
from mimobench.errors import MimobenchError, one_line
from mimobench.files import PathLike, atomic_write, require_space
from mimobench.progress import log, progress_bar
from mimobench.version import __version__

ATTEMPTS = 3
FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 30
_SOCKET_SECONDS = 30
_CONTAINER_BYTES = 8 << 20
_PIECE_BYTES = 1 << 20


class _Failed(Exception):
    """One try at one mirror. `pause` is how long to wait before another, or None if that is pointless."""

    def __init__(self, reason: str, pause: float | None = None) -> None:
        super().__init__(reason)
        self.pause = pause


def download(name: str, mirror: PathLike | Iterable[PathLike] = ()) -> Dataset:
    """Put a frozen set in the cache, from the first mirror that has it whole, or by rebuilding it.

    Mirrors are tried in the order `mirror`, MIMOBENCH_MIRROR (comma-separated), the catalogue's.
    """
    entry = frozen_set(name)
    origin = "already in the cache"
    given = [mirror] if isinstance(mirror, str | os.PathLike) else list(mirror)
    places = [
        str(place).strip() for place in (*given, *os.environ.get("MIMOBENCH_MIRROR", "").split(","), *entry.mirrors)
    ]
    mirrors = list(dict.fromkeys(filter(None, places)))
    for place in mirrors:
        if "://" in place and place.partition("://")[0].lower() not in ("http", "https", "file"):
            raise MimobenchError(f"cannot use the mirror {place}; give an http or https address, or a folder")

    def fill(path: Path) -> None:
        nonlocal origin
        require_space(path, entry.recipe.file_bytes)
        for place in mirrors:
            if _try_mirror(place, entry, path):
                origin = f"downloaded from {place}"
                return
        write_frozen(entry, path)
        origin = f"rebuilt from its recipe, since {'no mirror worked' if mirrors else 'no mirror is set'}"

    dataset = ensure_cached(entry, fill)
    log.info("%s: %s; digest %s checked", entry.name, origin, entry.digest[:12])
    return dataset


def _try_mirror(place: str, entry: FrozenSet, path: Path) -> bool:
    """A cut transfer goes on from where it stopped. A try that got further than any before is not counted."""
    try:
        with atomic_write(path) as partial:
            failures = furthest = 0
            while True:
                try:
                    _receive(place, entry, partial)
                    return True
                except _Failed as failure:
                    failures += partial.stat().st_size < furthest + _PIECE_BYTES
                    furthest = max(furthest, partial.stat().st_size)
                    if failure.pause is None or failures == ATTEMPTS:
                        raise
                    log.warning("%s: %s; trying again", place, failure)
                    time.sleep(min(_LONGEST_PAUSE_SECONDS, max(failure.pause, FIRST_PAUSE_SECONDS * 2**failures)))
    except _Failed as failure:
        log.warning("%s: %s; leaving this mirror", place, failure)
        return False


def _receive(place: str, entry: FrozenSet, partial: Path) -> None:
    expected = entry.recipe.file_bytes
    with partial.open("ab") as sink, progress_bar(entry.name) as show:
        for piece in _pieces(place, f"{entry.name}.h5", sink):
            sink.write(piece)
            if (received := sink.tell()) > expected + _CONTAINER_BYTES:
                raise _Failed(f"it sends more than the {expected / 1e6:.0f} MB of {entry.name}")
            show(received / expected, f"{received / 1e6:.0f} MB")
    if not is_hdf5(partial):
        raise _Failed("it sent something other than HDF5, such as a web page")
    try:
        open_checked(partial, entry)
    except MimobenchError as error:
        partial.write_bytes(b"")
        raise _Failed(f"its file is damaged or lacks the digest of {entry.name}", pause=0) from error


def _pieces(place: str, file: str, sink: BinaryIO) -> Iterator[bytes]:
    """What `sink` lacks. It is emptied first if the mirror can only send the whole file."""
    try:
        with _open(place, file, sink.tell()) as stream:
            if not getattr(stream, "headers", {}).get("Content-Range", "").startswith(f"bytes {sink.tell()}-"):
                sink.truncate(sink.seek(0))
            while piece := stream.read(_PIECE_BYTES):
                yield piece
            if getattr(stream, "length", 0):
                raise _Failed("the connection was cut", pause=0)
    except urllib.error.HTTPError as error:
        if error.code == 416:  # nothing lies past what it sent before
            sink.truncate(sink.seek(0))
        passing = error.code in (408, 416, 429) or error.code >= 500
        pause = _seconds_until(error.headers.get("Retry-After", "")) if passing else None
        raise _Failed(f"HTTP status {error.code}", pause) from error
    except (FileNotFoundError, NotADirectoryError, PermissionError, ValueError) as error:
        raise _Failed(f"{file} cannot be read there ({one_line(error)})") from error
    except (OSError, HTTPException) as error:
        raise _Failed(f"the transfer failed ({one_line(error)})", pause=0) from error


def _seconds_until(retry_after: str) -> float:
    """That header is a number of seconds, or a date."""
    try:
        return (
            int(retry_after)
            if retry_after.isdecimal()
            else parsedate_to_datetime(retry_after).timestamp() - time.time()
        )
    except (ValueError, OverflowError):
        return 0


def _open(place: str, file: str, start: int) -> Any:
    parts = urllib.parse.urlsplit(place)
    if parts.scheme in ("http", "https"):
        # A Zenodo record's page is /records/ID, and its files lie below that.
        folder = re.sub(r"^/records?/(\d+)$", r"/records/\1/files", parts.path.rstrip("/"))
        address = parts._replace(path=f"{folder}/{urllib.parse.quote(file)}").geturl()
        headers = {"User-Agent": f"mimobench/{__version__}"} | ({"Range": f"bytes={start}-"} if start else {})
        return urllib.request.urlopen(urllib.request.Request(address, headers=headers), timeout=_SOCKET_SECONDS)
    folder = urllib.request.url2pathname(parts.path) if parts.scheme == "file" else place
    return (Path(folder).expanduser() / file).open("rb")

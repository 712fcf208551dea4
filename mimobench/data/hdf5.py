"""Careful use of h5py on files that others wrote."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mimobench.errors import MimobenchError, one_line

SIGNATURE = b"\x89HDF\r\n\x1a\n"
MAX_CHUNK_BYTES = 512 << 20
# HDF5 2 has a complex type of its own, which older readers cannot open.
COMPLEX_PAIR = np.dtype([("r", "<f4"), ("i", "<f4")])
READ_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError)


def is_hdf5(path: Path) -> bool:
    """The signature stands at 0, or after a header of 512, 1024, ... bytes, as in MAT v7.3."""
    with path.open("rb") as stream:
        for offset in (0, 512, 1024, 2048):
            stream.seek(offset)
            if stream.read(8) == SIGNATURE:
                return True
    return False


def open_hdf5(path: Path, **options: Any) -> h5py.File:
    try:
        try:
            return h5py.File(path, "r", **options)
        except OSError as error:
            # Some cluster file systems have no locks.
            if "lock" not in str(error):
                raise
            return h5py.File(path, "r", locking=False, **options)
    except READ_ERRORS as error:
        raise MimobenchError(
            f"{path} is truncated or damaged ({one_line(error)}); copy, export or generate it again"
        ) from error


@contextmanager
def create_hdf5(path: Path, **options: Any) -> Iterator[h5py.File]:
    """Python does the writing, so that a full disk is an ordinary OSError and not a crash inside HDF5."""
    with _Sink(path, "w+") as sink, h5py.File(sink, "w", rdcc_nbytes=0, **options) as file:
        yield file
    if sink.failure:
        raise sink.failure


class _Sink(io.FileIO):
    """Keeps the first failure to itself, since HDF5 cannot close a file after a failed write."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def member(group: h5py.Group, name: str) -> Any:
    """A member of `group`, refused if reading it could open another file."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink | None):
        raise MimobenchError(
            f"'{name}' in {group.file.filename} is an external or soft link; save the data itself in one file"
        )
    return self_contained(group[name])


def self_contained(item: Any) -> Any:
    if isinstance(item, h5py.Dataset):
        place = f"'{item.name}' in {item.file.filename}"
        if item.external or item.is_virtual:
            raise MimobenchError(f"{place} keeps its data in external files; save the data itself in one file")
        if item.chunks and math.prod(item.chunks) * item.dtype.itemsize > MAX_CHUNK_BYTES:
            raise MimobenchError(f"{place} has chunks over the limit of 512 MiB; save it with smaller chunks")
    return item


def members(group: h5py.Group) -> Iterator[tuple[str, Any]]:
    return ((name, member(group, name)) for name in group)


def as_complex(array: np.ndarray) -> np.ndarray:
    """Turn a compound of real and imaginary parts into complex numbers; leave anything else alone."""
    if not array.dtype.names:
        return array
    real, imag = sorted(array.dtype.names, key=lambda name: name.lower().startswith("i"))
    values = np.empty(array.shape, np.result_type(array.dtype[real], np.complex64))
    values.real = array[real]
    values.imag = array[imag]
    return values


def plain(value: Any) -> Any:
    """An attribute as a Python value."""
    value = value.item() if isinstance(value, np.generic) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value

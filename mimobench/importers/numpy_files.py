"""NPY and NPZ, without ever unpickling."""

import io
import math
import warnings
import zipfile
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from mimobench.errors import MimobenchError
from mimobench.importers.pickles import conversion
from mimobench.importers.variables import (
    MAX_LOADED_BYTES,
    Array,
    Contents,
    Index,
    Node,
    on_its_own,
    show_shape,
    too_large,
)

_MAX_HEADER_BYTES = 1 << 14


def _quietly() -> warnings.catch_warnings:
    """NumPy warns of files from Python 2, and reads them correctly."""
    return warnings.catch_warnings(action="ignore")


def read_npy(path: Path) -> Contents:
    with path.open("rb") as stream:
        shape, kind = _header(stream, path.stat().st_size, path, "")
    if kind.kind not in "biufc" or not math.prod(shape):
        return Contents("NPY", False, {"array": None})

    def read(index: Index) -> np.ndarray:
        # Mapped anew for each piece, so that the pages already read do not stay in memory.
        with _quietly():
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index])

    return Contents("NPY", False, {"array": Array(shape, kind.kind == "c", read)})


def read_npz(path: Path) -> Contents:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if not entries:
            raise MimobenchError(f"{path} is a ZIP archive with no NumPy arrays; unpack it, or save with numpy.savez")
        return Contents(
            "NPZ",
            False,
            {
                entry.filename[:-4]: on_its_own(f"{entry.filename} in {path}", _member, path, archive, entry)
                for entry in entries
            },
        )


def _member(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Node:
    place = f"{entry.filename} in {path}"
    with archive.open(entry) as stream:
        shape, kind = _header(stream, entry.file_size, path, entry.filename[:-4])

    @cache
    def load() -> np.ndarray:
        if entry.file_size > MAX_LOADED_BYTES:
            raise too_large(place)
        with zipfile.ZipFile(path) as reopened, reopened.open(entry.filename) as stream, _quietly():
            return npy.read_array(stream, allow_pickle=False)

    if kind.kind == "U" and shape == () and kind.itemsize < 1 << 14:
        return str(load())
    return Array(shape, kind.kind == "c", lambda index: load()[index]) if kind.kind in "biufc" else None


def _header(stream: IO[bytes], size: int, path: Path, member: str) -> tuple[tuple[int, ...], np.dtype]:
    is_short = npy.read_magic(stream) == (1, 0)
    # NumPy would allocate whatever length the header claims for itself.
    head = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    read = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
    with _quietly():
        shape, _, kind = read(head)
    place = f"'{member}' in {path}" if member else path
    if kind.hasobject:
        key = f"['{member}']" if member.isidentifier() else ""
        remedy = conversion(path, "numpy", f"numpy.load({{}}, allow_pickle=True){key}.tolist()")
        raise MimobenchError(f"{place} holds pickled objects, which are never loaded; {remedy}")
    if math.prod(shape) * kind.itemsize > size - npy.MAGIC_LEN - head.tell():
        raise MimobenchError(f"{place} declares {show_shape(shape)} entries and holds fewer; save or copy it again")
    return shape, kind

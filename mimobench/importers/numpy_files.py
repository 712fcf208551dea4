"""NPY and NPZ, without ever unpickling."""

import math
import zipfile
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from mimobench.errors import MimobenchError
from mimobench.importers.variables import MAX_LOADED_BYTES, Array, Contents, Node, show_shape, too_large


def read_npy(path: Path) -> Contents:
    with path.open("rb") as stream:
        shape, kind = _header(stream, path.stat().st_size, str(path))
    if kind.kind not in "biufc" or not math.prod(shape):
        return Contents("NPY", False, {"array": None})
    # Mapped anew for each piece, so that the pages already read do not stay in memory.
    array = Array(shape, kind.kind == "c", lambda at: np.array(np.load(path, mmap_mode="r", allow_pickle=False)[at]))
    return Contents("NPY", False, {"array": array})


def read_npz(path: Path) -> Contents:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if not entries:
            raise MimobenchError(f"{path} is a ZIP archive with no NumPy arrays; unpack it, or save with numpy.savez")
        return Contents("NPZ", False, {entry.filename[:-4]: _member(path, archive, entry) for entry in entries})


def _member(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Node:
    place = f"{entry.filename} in {path}"
    with archive.open(entry) as stream:
        shape, kind = _header(stream, entry.file_size, place)

    @cache
    def load() -> np.ndarray:
        if entry.file_size > MAX_LOADED_BYTES:
            raise too_large(place)
        with zipfile.ZipFile(path) as reopened, reopened.open(entry.filename) as stream:
            return npy.read_array(stream, allow_pickle=False)

    if kind.kind == "U" and shape == () and kind.itemsize < 1 << 14:
        return str(load())
    return Array(shape, kind.kind == "c", lambda index: load()[index]) if kind.kind in "biufc" else None


def _header(stream: IO[bytes], size: int, place: str) -> tuple[tuple[int, ...], np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, kind = read(stream)
    if kind.hasobject:
        raise MimobenchError(f"{place} holds pickled objects, which are never loaded; save a numeric array")
    if math.prod(shape) * kind.itemsize > size - stream.tell():
        raise MimobenchError(f"{place} declares {show_shape(shape)} entries and holds fewer; save or copy it again")
    return shape, kind

"""The three containers of a dataset, behind one interface."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeAlias

from mimobench.data.hdf5 import is_hdf5
from mimobench.data.recipe import Recipe
from mimobench.data.stores import hdf5_store, mat_store, zarr_store
from mimobench.data.stores.interface import Reader, Writer
from mimobench.errors import MimobenchError

Create: TypeAlias = Callable[[Path, Recipe], AbstractContextManager[Writer]]
_WRITERS: dict[str, Create] = {
    ".h5": hdf5_store.create,
    ".hdf5": hdf5_store.create,
    ".zarr": zarr_store.create,
    ".mat": mat_store.create,
}


def writer_for(path: Path) -> Create:
    if path.suffix.lower() not in _WRITERS:
        raise MimobenchError(f"cannot tell a format from the name {path}; end it in .h5, .zarr or .mat")
    return _WRITERS[path.suffix.lower()]


def open_reader(path: Path) -> Reader | None:
    """A reader chosen by the file's bytes, or None for a file of another kind."""
    if path.is_dir():
        return zarr_store.ZarrReader(path) if zarr_store.is_zarr(path) else None
    if is_hdf5(path):
        return hdf5_store.Hdf5Reader(path)
    return mat_store.MatReader(path) if mat_store.is_ours(path) else None

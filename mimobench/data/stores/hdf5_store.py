"""A dataset in HDF5: one chunk for each block of each array."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from mimobench.data.hdf5 import COMPLEX_PAIR, as_complex, create_hdf5, member, open_hdf5, plain
from mimobench.data.recipe import Recipe
from mimobench.data.stores.interface import block_shape, channel_index


def _paired(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).view(COMPLEX_PAIR) if values.dtype.kind == "c" else values


class Hdf5Writer:
    def __init__(self, file: h5py.File, recipe: Recipe) -> None:
        self._file = file
        for name, (shape, kind) in recipe.layout.items():
            chunks = block_shape(name, shape, recipe.block_channels)
            file.create_dataset(name, shape, COMPLEX_PAIR if kind.kind == "c" else kind, chunks=chunks)

    def write(self, name: str, channels: range, values: np.ndarray) -> None:
        self._file[name][channel_index(name, channels)] = _paired(values)

    def finish(self, small_arrays: dict[str, np.ndarray], attributes: dict[str, str | int]) -> None:
        for name, values in small_arrays.items():
            self._file[name] = _paired(values)
        self._file.attrs.update(attributes)


@contextmanager
def create(path: Path, recipe: Recipe) -> Iterator[Hdf5Writer]:
    with create_hdf5(path) as file:
        yield Hdf5Writer(file, recipe)


class Hdf5Reader:
    def __init__(self, path: Path) -> None:
        # A block is a whole chunk, and is read once. HDF5's chunk cache would only copy it.
        self._file = open_hdf5(path, rdcc_nbytes=0)
        self.attributes = {key: plain(value) for key, value in self._file.attrs.items()}
        self._members: dict[str, h5py.Dataset] = {}

    def _member(self, name: str) -> h5py.Dataset:
        """Finding and checking one takes as long as reading a block of it."""
        if name not in self._members:
            self._members[name] = member(self._file, name)
        return self._members[name]

    def shape(self, name: str) -> tuple[int, ...]:
        return self._member(name).shape

    def read(self, name: str, channels: range | None = None) -> np.ndarray:
        return as_complex(self._member(name)[channel_index(name, channels)])

    def close(self) -> None:
        self._file.close()

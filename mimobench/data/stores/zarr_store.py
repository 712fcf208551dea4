"""A dataset in Zarr version 3: one uncompressed chunk for each block of each array."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.data.hdf5 import MAX_CHUNK_BYTES
from mimobench.data.recipe import Recipe
from mimobench.data.stores.interface import block_shape, channel_index


def is_zarr(path: Path) -> bool:
    return (path / "zarr.json").is_file()


def _group(path: Path, mode: str) -> Any:
    import zarr  # slow to import, and most runs never need it

    return zarr.open_group(path, mode=mode, zarr_format=3)


class ZarrWriter:
    def __init__(self, path: Path, recipe: Recipe) -> None:
        self._group = _group(path, "w")
        self._arrays = {
            name: self._create(name, shape, kind, block_shape(name, shape, recipe.block_channels))
            for name, (shape, kind) in recipe.layout.items()
        }

    def _create(self, name: str, shape: tuple[int, ...], kind: np.dtype, chunks: tuple[int, ...]) -> Any:
        options = {"write_empty_chunks": True}
        return self._group.create_array(name, shape=shape, dtype=kind, chunks=chunks, compressors=None, config=options)

    def write(self, name: str, channels: range, values: np.ndarray) -> None:
        self._arrays[name][channel_index(name, channels)] = values

    def finish(self, small_arrays: dict[str, np.ndarray], attributes: dict[str, str | int]) -> None:
        for name, values in small_arrays.items():
            self._create(name, values.shape, values.dtype, values.shape)[:] = values
        self._group.attrs.update(attributes)


@contextmanager
def create(path: Path, recipe: Recipe) -> Iterator[ZarrWriter]:
    yield ZarrWriter(path, recipe)


class ZarrReader:
    def __init__(self, path: Path) -> None:
        self._group = _group(path, "r")
        self._arrays: dict[str, Any] = {}
        self.attributes = dict(self._group.attrs)

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            array = self._group[name]
            if math.prod(array.chunks) * array.dtype.itemsize > MAX_CHUNK_BYTES or array.dtype.kind not in "iufc":
                raise ValueError(f"'{name}' has chunks over 512 MiB, or is not numeric")
            self._arrays[name] = array
        return self._arrays[name]

    def shape(self, name: str) -> tuple[int, ...]:
        return self._array(name).shape

    def read(self, name: str, channels: range | None = None) -> np.ndarray:
        return self._array(name)[channel_index(name, channels)]

    def close(self) -> None:
        self._arrays.clear()

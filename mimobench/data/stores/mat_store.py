"""A dataset as uncompressed MAT v5, which MATLAB, Octave and SciPy all load, with the shapes it has elsewhere.

SciPy writes whole arrays only, so the format is written here, where it can be streamed. MAT is column-major,
which scatters a block over the file; blocks are therefore moved in windows of several.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mimobench.data.layout import channel_axis
from mimobench.data.recipe import Recipe
from mimobench.data.stores.interface import block_shape, channel_index
from mimobench.errors import MimobenchError

_HEADER = b"MATLAB 5.0 MAT-file, mimobench dataset".ljust(116) + bytes(8) + b"\x00\x01IM"
_MAX_VARIABLE_BYTES = (1 << 31) - 1024
_WINDOW_BYTES = 24 << 20
_MATRIX = 14
_COMPLEX_FLAG = 0x800
_TEXT = np.dtype("<u2")
# Each type's MATLAB class, and the code of its storage.
_CODES: dict[np.dtype, tuple[int, int]] = {
    np.dtype("<f8"): (6, 9),
    np.dtype("<f4"): (7, 7),
    np.dtype("u1"): (9, 2),
    np.dtype("<i4"): (12, 5),
    _TEXT: (4, 4),
}
_VECTORS = ("constellation", "snr_db", "noise_var", "drop")


class _Variable(NamedTuple):
    shape: tuple[int, ...]
    kind: np.dtype
    parts: list[int]  # where the real part, and the imaginary one, begin

    def runs(self, name: str, start: int) -> Iterator[int]:
        """Where each contiguous run of the channels from `start` on begins, real part first."""
        axis = channel_axis(name)
        inner = math.prod(self.shape[:axis]) * self.kind.itemsize
        for part in self.parts:
            for outer in range(math.prod(self.shape[axis + 1 :])):
                yield part + (outer * self.shape[axis] + start) * inner


def is_ours(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(_HEADER)) == _HEADER


def _element(code: int, data: bytes) -> bytes:
    return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)


def _parts(values: np.ndarray) -> list[np.ndarray]:
    return [values.real, values.imag] if values.dtype.kind == "c" else [values]


class MatWriter:
    def __init__(self, stream: BinaryIO, recipe: Recipe) -> None:
        self._stream = stream
        self._end = stream.write(_HEADER)
        self._variables = {name: self._declare(name, shape, kind) for name, (shape, kind) in recipe.layout.items()}
        self._pending: dict[str, list[np.ndarray]] = {name: [] for name in self._variables}

    def _declare(self, name: str, shape: tuple[int, ...], kind: np.dtype) -> _Variable:
        count, kind = (2, np.dtype("<f4")) if kind.kind == "c" else (1, kind)
        size = math.prod(shape) * kind.itemsize
        matlab_class, code = _CODES[kind]
        if count * size > _MAX_VARIABLE_BYTES:
            raise MimobenchError(f"'{name}' would pass MAT's limit of 2 GiB a variable; write .h5, which h5read reads")
        dims = (*shape, 1) if len(shape) == 1 else shape
        head = _element(6, struct.pack("<II", matlab_class | _COMPLEX_FLAG * (count - 1), 0))
        head += _element(5, np.array(dims, "<i4").tobytes()) + _element(1, name.encode())
        stride = 8 + size + -size % 8
        self._put(self._end, struct.pack("<II", _MATRIX, len(head) + count * stride) + head)
        tags = [self._end + 8 + len(head) + part * stride for part in range(count)]
        for tag in tags:
            self._put(tag, struct.pack("<II", code, size))
        self._end = tags[-1] + stride
        return _Variable(shape, kind, [tag + 8 for tag in tags])

    def _put(self, offset: int, data: bytes) -> None:
        self._stream.seek(offset)
        self._stream.write(data)

    def write(self, name: str, channels: range, values: np.ndarray) -> None:
        pending = self._pending[name]
        variable = self._variables[name]
        axis = channel_axis(name)
        pending.append(values)
        if len(pending) * values.nbytes >= _WINDOW_BYTES or channels.stop == variable.shape[axis]:
            window = np.concatenate(pending, axis)
            pending.clear()
            length = math.prod(window.shape[: axis + 1])
            runs = (run for part in _parts(window) for run in part.ravel("F").reshape(-1, length))
            for offset, run in zip(variable.runs(name, channels.stop - window.shape[axis]), runs, strict=True):
                self._put(offset, run.tobytes())

    def finish(self, small_arrays: dict[str, np.ndarray], attributes: dict[str, str | int]) -> None:
        encoded = {
            name: np.frombuffer(value.encode("utf-16-le"), _TEXT)[None]
            if isinstance(value, str)
            else np.array([[value]], float)
            for name, value in attributes.items()
        }
        for name, values in (small_arrays | encoded).items():
            for offset, part in zip(self._declare(name, values.shape, values.dtype).parts, _parts(values), strict=True):
                self._put(offset, part.tobytes("F"))
        self._stream.truncate(self._end)


@contextmanager
def create(path: Path, recipe: Recipe) -> Iterator[MatWriter]:
    with path.open("wb") as stream:
        yield MatWriter(stream, recipe)


class MatReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._windows: dict[str, tuple[range, np.ndarray]] = {}
        with path.open("rb") as stream:
            self._variables = dict(_walk(stream, path.stat().st_size))
        self.attributes: dict[str, Any] = {}
        for name, variable in self._variables.items():
            if variable.kind == _TEXT:
                self.attributes[name] = self.read(name).tobytes().decode("utf-16-le")
            elif name.endswith("version"):
                self.attributes[name] = int(self.read(name).item())

    def shape(self, name: str) -> tuple[int, ...]:
        return self._variables[name].shape

    def read(self, name: str, channels: range | None = None) -> np.ndarray:
        variable = self._variables[name]
        if channels is None:
            return self._gather(variable, variable.shape, variable.parts)
        held, values = self._windows.get(name, (range(0), np.empty(0)))
        if not (channels.start in held and channels.stop <= held.stop):
            total = variable.shape[channel_axis(name)]
            room = _WINDOW_BYTES * total // (8 * math.prod(variable.shape)) // len(channels)
            held = range(channels.start, min(total, channels.start + max(1, room) * len(channels)))
            shape = block_shape(name, variable.shape, len(held))
            values = self._gather(variable, shape, list(variable.runs(name, held.start)))
            self._windows[name] = held, values
        return values[channel_index(name, range(channels.start - held.start, channels.stop - held.start))].copy()

    def _gather(self, variable: _Variable, shape: tuple[int, ...], offsets: list[int]) -> np.ndarray:
        parts = np.zeros((len(variable.parts), *shape[::-1]), variable.kind)
        with self._path.open("rb", buffering=0) as stream:
            for offset, run in zip(offsets, parts.reshape(len(offsets), -1), strict=True):
                stream.seek(offset)
                stream.readinto(run.data)
        return np.ascontiguousarray(parts.T).view("<c8")[..., 0] if len(parts) == 2 else parts[0].T

    def close(self) -> None:
        self._windows.clear()


def _walk(stream: BinaryIO, file_size: int) -> Iterator[tuple[str, _Variable]]:
    kinds = {matlab_class: kind for kind, (matlab_class, _) in _CODES.items()}

    def element() -> bytes:
        size = min(int.from_bytes(stream.read(8)[4:], "little"), 256)
        return stream.read(size + -size % 8)[:size]

    at = len(_HEADER)
    while at < file_size:
        stream.seek(at)
        at += 8 + int.from_bytes(stream.read(8)[4:], "little")
        flags = int.from_bytes(element()[:4], "little")
        shape = tuple(np.frombuffer(element(), "<i4").tolist())
        name = element().decode()
        kind = kinds[flags & 0xFF]
        size = math.prod(shape) * kind.itemsize
        parts = [stream.tell() + 8 + part * (8 + size + -size % 8) for part in range(1 + bool(flags & _COMPLEX_FLAG))]
        if not 0 < size <= min(at, file_size) - parts[-1]:
            raise ValueError(f"it ends inside '{name}'")
        yield name, _Variable(shape[:1] if name in _VECTORS else shape, kind, parts)

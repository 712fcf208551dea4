"""What a file holds, whatever its container. Shapes are in the order that the file's author saw."""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from tokenize import TokenError
from typing import Any, TypeAlias

import numpy as np
from scipy.io.matlab import MatReadError

from mimobench.data.hdf5 import READ_ERRORS
from mimobench.errors import MimobenchError, one_line

MAX_LOADED_BYTES = 1 << 30
MAX_ENTRIES = 2_000_000
MAX_DEPTH = 8
DAMAGE = (
    *READ_ERRORS,
    *(EOFError, IndexError, OverflowError, SyntaxError, TokenError, UnboundLocalError, ZeroDivisionError),
    *(MatReadError, struct.error, zipfile.BadZipFile, zlib.error),
)
Index: TypeAlias = tuple[int | slice, ...]


@dataclass(frozen=True)
class Array:
    """Numbers, read on demand with one index for each axis."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Index], np.ndarray]

    @classmethod
    def holding(cls, values: np.ndarray) -> "Array":
        return cls(values.shape, np.iscomplexobj(values), lambda index: values[index])

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def whole(self) -> np.ndarray:
        if 16 * self.size > MAX_LOADED_BYTES:
            raise too_large("an array")
        return np.asarray(self.read((slice(None),) * len(self.shape)))

    def reversed(self) -> "Array":
        return Array(self.shape[::-1], self.is_complex, lambda index: np.asarray(self.read(index[::-1])).T)


@dataclass(frozen=True)
class Cells:
    """A cell array, or one field of a struct array."""

    shape: tuple[int, ...]
    entry: Callable[[tuple[int, ...]], "Node"]

    @classmethod
    def holding(cls, shape: tuple[int, ...], entries: list["Node"]) -> "Cells":
        """`entries` run first axis fastest."""
        if len(entries) != math.prod(shape):
            raise ValueError("a cell array has fewer entries than its size says")
        return cls(shape, lambda index: entries[np.ravel_multi_index(index, shape, order="F")])

    @property
    def first(self) -> "Node":
        return self.entry((0,) * len(self.shape)) if math.prod(self.shape) else None

    def map(self, function: Callable[[Any], "Node"]) -> "Cells":
        return Cells(self.shape, lambda index: function(self.entry(index)))


@dataclass(frozen=True)
class Opaque:
    """A class object whose contents only MATLAB can decode, or that Octave failed to save."""


@dataclass(frozen=True)
class Unreadable:
    """A variable that could not be read. That matters only if it is the one wanted."""

    problem: str


Node: TypeAlias = Array | Cells | Opaque | Unreadable | str | dict[str, "Node"] | None


@dataclass
class Contents:
    container: str
    matlab_order: bool
    variables: dict[str, Node] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def too_large(what: str) -> MimobenchError:
    return MimobenchError(
        f"{what} is over the limit of {MAX_LOADED_BYTES >> 30} GiB for data that must be loaded at once; "
        "save the channels as one array in MAT v7.3 or HDF5, which is read in pieces"
    )


def damaged(place: object, error: Exception) -> MimobenchError:
    return MimobenchError(f"{place} is truncated or damaged ({one_line(error)}); save or copy it again")


def on_its_own(place: str, read: Callable[..., Node], *arguments: Any) -> Node:
    """One odd variable must not block the others."""
    try:
        return read(*arguments)
    except MimobenchError as error:
        return Unreadable(str(error))
    except DAMAGE as error:
        return Unreadable(str(damaged(place, error)))


def show_shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def describe(node: Node) -> str:
    if isinstance(node, Array):
        return f"{show_shape(node.shape)}, {'complex' if node.is_complex else 'real'}"
    if isinstance(node, Cells):
        return f"{show_shape(node.shape)} entries, the first {describe(node.first)}"
    if isinstance(node, str):
        return f"text {node[:60]!r}"
    if isinstance(node, Unreadable):
        return f"not readable: {node.problem}"
    return "class object, not readable" if isinstance(node, Opaque) else "empty or not numeric"

"""MAT v7.3, Octave's HDF5 and plain HDF5. Arrays stay on disk until a piece is asked for."""

import math
from typing import Any

import h5py
import numpy as np

from mimobench.data.hdf5 import as_complex, member, members, plain, self_contained
from mimobench.errors import MimobenchError
from mimobench.importers.variables import (
    MAX_DEPTH,
    MAX_ENTRIES,
    Array,
    Cells,
    Contents,
    Index,
    Node,
    Opaque,
    on_its_own,
    show_shape,
)

_MAX_TEXT = 4096
_PART_NAMES = ({"r", "i"}, {"re", "im"}, {"real", "imag"})


def read_hdf5(file: h5py.File, has_matlab_header: bool) -> Contents:
    top = {name: item for name, item in members(file) if not name.startswith("#")}
    if has_matlab_header or any("MATLAB_class" in item.attrs for item in top.values()):
        return Contents("MAT v7.3", True, {name: _alone(_matlab, item, 0) for name, item in top.items()})
    if top and all(_is_octave_variable(item) for item in top.values()):
        return Contents("Octave HDF5", True, {name: _alone(_octave, item, 0) for name, item in top.items()})
    return Contents("HDF5", False, _plain_group(file, set(), 0))


def _alone(read: Any, item: Any, depth: int) -> Node:
    return on_its_own(f"'{item.name}' in {item.file.filename}", read, item, depth)


def _numbers(dataset: h5py.Dataset) -> Array | None:
    names = {name.lower() for name in dataset.dtype.names or ()}
    if dataset.shape is None or not (names in _PART_NAMES or dataset.dtype.kind in "biufc"):
        return None
    checked = False

    def read(index: Index) -> np.ndarray:
        nonlocal checked
        if not checked:
            _require_stored(dataset)
            checked = True
        return as_complex(np.asarray(dataset[index]))

    return Array(dataset.shape, bool(names) or dataset.dtype.kind == "c", read)


def _require_stored(dataset: h5py.Dataset) -> None:
    """What was declared and never written reads as zeros, and raises nothing."""
    if dataset.chunks:
        expected = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        whole = dataset.id.get_num_chunks() >= expected
    else:
        whole = dataset.id.get_storage_size() >= math.prod(dataset.shape) * dataset.dtype.itemsize
    if not whole:
        raise MimobenchError(
            f"'{dataset.name}' in {dataset.file.filename} declares {show_shape(dataset.shape)} entries "
            "and does not hold them all; export it again"
        )


def _references(dataset: h5py.Dataset, read: Any, depth: int) -> Cells:
    if math.prod(dataset.shape) > MAX_ENTRIES:
        raise MimobenchError(f"'{dataset.name}' has over {MAX_ENTRIES:,} entries; save the channels as one array")
    references = dataset[()]
    file = dataset.file
    return Cells(dataset.shape, lambda at: read(self_contained(file[references[at]]), depth + 1))


def _reversed_cells(cells: Cells) -> Cells:
    return Cells(cells.shape[::-1], lambda index: cells.entry(index[::-1]))


def _text(dataset: h5py.Dataset) -> str | None:
    return "".join(map(chr, dataset[()].ravel().astype(np.uint16))).strip("\0") if dataset.size <= _MAX_TEXT else None


def _matlab(item: Any, depth: int) -> Node:
    kind = plain(item.attrs.get("MATLAB_class"))
    if "MATLAB_object_decode" in item.attrs:
        return Opaque()
    if depth > MAX_DEPTH or item.attrs.get("MATLAB_empty") or "MATLAB_sparse" in item.attrs:
        return None
    if isinstance(item, h5py.Group):
        return {name: _matlab(field, depth + 1) for name, field in members(item)}
    if h5py.check_ref_dtype(item.dtype):
        return _reversed_cells(_references(item, _matlab, depth))
    if kind == "char":
        return _text(item)
    numbers = _numbers(item)
    return numbers and numbers.reversed()


def _is_octave_variable(item: Any) -> bool:
    return isinstance(item, h5py.Group) and "type" in item and set(item) <= {"type", "value"}


def _octave(group: h5py.Group, depth: int) -> Node:
    kind = plain(member(group, "type")[()]) if member(group, "type").size == 1 else ""
    if kind == "object" or "value" not in group:
        return Opaque()
    value = member(group, "value")
    if depth > MAX_DEPTH or "OCTAVE_EMPTY_MATRIX" in value.attrs:
        return None
    if kind == "cell" and member(value, "dims").size <= 32:
        shape = tuple(map(int, value["dims"][()][::-1]))
        names = sorted((name for name in value if name != "dims"), key=lambda name: int(name[1:]))
        positions = Cells.holding(shape, list(names))
        return positions.map(lambda name: _octave(member(value, name), depth + 1))
    if isinstance(value, h5py.Group):
        return {name: _octave(field, depth + 1) for name, field in members(value) if _is_octave_variable(field)}
    if kind.endswith("string"):
        return _text(value)
    numbers = _numbers(value)
    return numbers and numbers.reversed()


def _plain_group(group: h5py.Group, seen: set[Any], depth: int) -> dict[str, Node]:
    if group.id in seen or depth > MAX_DEPTH:
        return {}
    seen.add(group.id)
    variables: dict[str, Node] = {}
    for name, value in group.attrs.items() if depth == 0 else ():
        if isinstance(value := plain(value), str | int | float):
            variables[name] = value if isinstance(value, str) else Array.holding(np.array(value))
    for name, item in members(group):
        variables[name] = (
            _plain_group(item, seen, depth + 1) if isinstance(item, h5py.Group) else _alone(_plain, item, depth)
        )
    return variables


def _plain(item: Any, depth: int) -> Node:
    if isinstance(item, h5py.Group):
        return _plain_group(item, set(), depth)
    if not isinstance(item, h5py.Dataset) or depth > MAX_DEPTH:
        return None
    if h5py.check_ref_dtype(item.dtype):
        return _references(item, _plain, depth)
    if h5py.check_string_dtype(item.dtype):
        return str(plain(item[()])) if item.shape == () and item.dtype.itemsize <= _MAX_TEXT else None
    return _numbers(item)

"""MAT v4 to v7. SciPy trusts the sizes that a file declares, so they are checked here before it reads them."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from mimobench.importers.variables import (
    MAX_DEPTH,
    MAX_ENTRIES,
    MAX_LOADED_BYTES,
    Array,
    Cells,
    Contents,
    Node,
    Opaque,
    on_its_own,
    too_large,
)

_MATRIX = 14
_COMPRESSED = 15
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_CHAR = 4
_SPARSE = 5
_FUNCTION = 16
_OPAQUE = 17
_COMPLEX_FLAG = 0x800
_MAX_BLANK_TEXT = 1 << 16
_V4_BYTES = (8, 4, 4, 2, 2, 1)


def read_mat5(path: Path) -> Contents:
    variables: dict[str, Node] = {}
    with path.open("rb") as stream:
        header = stream.read(128)
        order = "<" if header[126:] == b"IM" else ">"
        for number, body in enumerate(_bodies(stream, order, path), 1):
            found = on_its_own(f"variable {number} of {path}", _variable, header, body, order)
            variables |= found if isinstance(found, dict) else {f"(variable {number})": found}
    return Contents("MAT v5 to v7", True, variables)


def _variable(header: bytes, body: bytes, order: str) -> Node:
    _check_matrix(memoryview(body), order, 0)
    return _load(b"".join([header, struct.pack(order + "II", _MATRIX, len(body)), body]))


def _load(content: bytes) -> dict[str, Node]:
    with warnings.catch_warnings(action="ignore"):
        loaded = scipy.io.loadmat(io.BytesIO(content))
    return {name: _node(value) for name, value in loaded.items() if name[:2] != "__"}


def _v4_size(head: bytes) -> int | None:
    """Of the variable that starts here, in bytes, if a v4 header does."""
    for order, machine in (("<", 0), (">", 1)) if len(head) >= 20 else ():
        code, rows, columns, imaginary, name = struct.unpack_from(order + "5I", head)
        precision, kind = divmod(code - 1000 * machine, 10)
        if 0 <= precision < len(_V4_BYTES) and kind < 3 and imaginary < 2 and 1 < name < 256:
            return 20 + name + rows * columns * _V4_BYTES[precision] * (1 + imaginary)
    return None


def is_mat4(head: bytes) -> bool:
    return _v4_size(head) is not None


def read_mat4(path: Path) -> Contents:
    if path.stat().st_size > MAX_LOADED_BYTES:
        raise too_large(str(path))
    content = path.read_bytes()
    start = 0
    variables = dict[str, Node]()
    while start < len(content):
        size = _v4_size(content[start : start + 20])
        if size is None or start + size > len(content):
            raise ValueError("a variable declares more data than the file holds")
        found = on_its_own(f"the variable at byte {start} of {path}", _load, content[start : start + size])
        variables |= found if isinstance(found, dict) else {f"(at byte {start})": found}
        start += size
    return Contents("MAT v4", True, variables)


def _node(value: Any) -> Node:
    if isinstance(value, MatlabOpaque):
        return Opaque()
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction) or not value.size:
        return None
    if value.dtype.names:
        return {name: _node(value[name].item() if value.size == 1 else value[name]) for name in value.dtype.names}
    if value.dtype.kind == "O":
        return Cells(value.shape, lambda index: _node(value[index]))
    return " ".join(value.ravel()) if value.dtype.kind == "U" else Array.holding(value)


def _bodies(stream: BinaryIO, order: str, path: Path) -> Iterator[bytes]:
    room = MAX_LOADED_BYTES
    file_size = path.stat().st_size
    while tag := stream.read(8):
        kind, size = struct.unpack(order + "II", tag)
        if stream.tell() + size > file_size:
            raise ValueError("it ends in the middle of a variable")
        if size > room:
            raise too_large(str(path))
        body = stream.read(size)
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            kind, size = struct.unpack(order + "II", inflater.decompress(body, 8))
            if size > room:
                raise too_large(str(path))
            body = inflater.decompress(inflater.unconsumed_tail, max(size, 1))
        room -= size
        if kind != _MATRIX:
            raise ValueError("it holds something other than a variable")
        yield body


def _elements(body: memoryview, order: str) -> list[tuple[int, memoryview]]:
    elements: list[tuple[int, memoryview]] = []
    at = 0
    while at + 8 <= len(body):
        kind, size = struct.unpack_from(order + "II", body, at)
        packed = kind >> 16
        start, size, kind = (at + 4, packed, kind & 0xFFFF) if packed else (at + 8, size, kind)
        if start + size > len(body) or packed > 4 or len(elements) > MAX_ENTRIES:
            raise ValueError("a variable declares more data than it holds")
        elements.append((kind, body[start : start + size]))
        at += 8 if packed else 8 + -(-size // 8) * 8
    return elements


def _check_matrix(body: memoryview, order: str, depth: int) -> None:
    elements = _elements(body, order)
    if not elements:
        return
    if depth > 4 * MAX_DEPTH or any(kind not in _NUMBERS and kind != _MATRIX for kind, _ in elements):
        raise ValueError("a variable is nested too deeply or has an unknown type")
    (flags,) = struct.unpack_from(order + "I", elements[0][1])
    nested = [data for kind, data in elements if kind == _MATRIX]
    kind = flags & 0xFF
    if kind not in (_FUNCTION, _OPAQUE):
        dims = np.frombuffer(elements[1][1], order + "i4").tolist()
        count = math.prod(dims)
        if kind in (_CELL, _STRUCT, _OBJECT):
            whole = count <= max(len(nested), 1)
        else:
            parts = 1 + bool(flags & _COMPLEX_FLAG and kind != _CHAR) + 2 * (kind == _SPARSE)
            # MATLAB stores no bytes for text that is all blanks.
            free = math.inf if kind == _SPARSE else _MAX_BLANK_TEXT * (kind == _CHAR)
            whole = not nested and len(elements) >= 3 + parts and count <= max(free, len(elements[3][1]))
        if not whole or min(dims, default=-1) < 0:
            raise ValueError(f"a variable declares {count:,} entries and holds fewer")
    for data in nested:
        _check_matrix(data, order, depth + 1)

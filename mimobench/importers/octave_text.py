"""Octave's default text format."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mimobench.importers.variables import (
    MAX_DEPTH,
    MAX_LOADED_BYTES,
    Array,
    Cells,
    Contents,
    Node,
    Opaque,
    too_large,
)

_HEADER = re.compile(r"[#%] *([a-z_]+): *(.*)")
_NUMERIC = re.compile(r"(float )?(complex )?(matrix|scalar)|u?int\d+ (matrix|scalar)|bool( matrix)?")
_BRACKETS = str.maketrans("(),", "   ")
_VALUES_AT_ONCE = 1 << 16


def read_octave_text(path: Path, encoding: str) -> Contents:
    if path.stat().st_size > MAX_LOADED_BYTES:
        raise too_large(str(path))
    with path.open(encoding=encoding, errors="replace") as stream:
        parser = _Parser(iter(stream))
        variables = {}
        while parser.skip_to_variable():
            name, node = parser.variable(0)
            variables[name] = node
    return Contents("Octave text", True, variables)


class _Parser:
    """Raises ValueError on anything malformed. It allocates for the values it reads, never for a declared size."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines
        self._number = 0
        self._line: str | None = None
        self._unterminated = False
        self._advance()

    def _advance(self) -> str:
        previous = self._line
        self._line = None
        for raw in self._lines:
            self._number += 1
            if line := raw.strip():
                self._line = line
                self._unterminated = not raw.endswith("\n")
                break
        return previous or ""

    def _fault(self, what: str) -> ValueError:
        return ValueError(f"line {self._number}: {what}")

    def _key(self) -> str | None:
        match = _HEADER.fullmatch(self._line or "")
        return match[1] if match else None

    def _header(self, key: str) -> str:
        if self._key() != key:
            raise self._fault(f"expected '# {key}:'")
        return self._advance().partition(":")[2].strip()

    def _count(self, text: str) -> int:
        if not (text.isascii() and text.isdigit() and len(text) < 12):
            raise self._fault(f"{text[:20]!r} is no size")
        return int(text)

    def skip_to_variable(self) -> bool:
        while self._line is not None and self._key() != "name":
            self._advance()
        return self._line is not None

    def variable(self, depth: int) -> tuple[str, Node]:
        if depth > 4 * MAX_DEPTH:
            raise self._fault("nested too deeply")
        self.skip_to_variable()
        name = self._header("name")
        kind = self._header("type").removeprefix("global ")
        if _NUMERIC.fullmatch(kind):
            return name, self._numbers(kind)
        if kind == "cell":
            shape, _ = self._shape()
            count = math.prod(shape)
            return name, Cells.holding(shape, [self.variable(depth + 1)[1] for _ in range(count)]) if count else None
        if kind in ("struct", "scalar struct", "class"):
            self._header("classname") if kind == "class" else self._shape()
            return name, dict(self.variable(depth + 1) for _ in range(self._count(self._header("length"))))
        if kind.endswith("string") and self._key() == "elements" and self._count(self._header("elements")):
            return name, self._advance() if self._count(self._header("length")) and not self._key() else ""
        return name, Opaque() if kind == "object" else None

    def _shape(self) -> tuple[tuple[int, ...], str]:
        """The sizes, and the order of the values that follow."""
        if self._key() != "ndims":
            return (self._count(self._header("rows")), self._count(self._header("columns"))), "C"
        axes = self._count(self._header("ndims"))
        shape = tuple(map(self._count, self._advance().split()))
        if len(shape) != axes or not 2 <= axes <= 32:
            raise self._fault(f"expected {axes} sizes")
        return shape, "F"

    def _numbers(self, kind: str) -> Node:
        shape, order = self._shape() if "matrix" in kind else ((1, 1), "C")
        expected = math.prod(shape) * (2 if "complex" in kind else 1)
        pieces = []
        words: list[str] = []
        while self._line is not None and self._line[0] not in "#%":
            if self._unterminated and not self._line.endswith(")"):
                raise self._fault("the file may end in the middle of a number")
            words += self._advance().replace("NA", "NaN").translate(_BRACKETS).split()
            if len(words) >= _VALUES_AT_ONCE:
                pieces.append(np.array(words, np.float64))
                words = []
        values = np.concatenate([*pieces, np.array(words, np.float64)])
        if len(values) != expected:
            raise self._fault(f"{expected:,} numbers were declared and {len(values):,} found")
        if not expected:
            return None
        values = values.view(np.complex128) if "complex" in kind else values
        return Array.holding(values.reshape(shape, order="F") if order == "F" else values.reshape(shape))

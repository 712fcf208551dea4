"""One matrix as text, the way MATLAB, NumPy, pandas and spreadsheets write it."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from mimobench.errors import MimobenchError
from mimobench.files import marked_encoding
from mimobench.importers.variables import Array, Contents

MAX_TEXT_BYTES = 64 << 20
_TELLING_LINES = 9
Row = tuple[int, list[str]]  # its line number, and its cells

_TYPED = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\ufeff": "", "\x1a": "", "[": " ", "]": " "})
_NUMBER = r"[-+]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][-+]?\d{1,4})?"
_PAIR = re.compile(rf"\( ?({_NUMBER}) ?, ?({_NUMBER}) ?\)")
# As in 1 + 2i. Without the second blank it would be two cells, 1 and +2i.
_SPACED_SIGN = re.compile(r"(?<=[\d.]) ([-+]) (?=[-\d.,eE+]{1,60}[ijIJ])")
_DECIMAL_COMMAS = re.compile(r"[-+(]*\d+,\d\S*")
# A spreadsheet's errors, such as #DIV/0!, are cells.
_COMMENT = re.compile(r'[ "]*(?:#(?!N/A|#{3,}[,;\t]|[A-Z/0]{3,12}[!?])|%|sep=)')
_IN_BRACKETS = re.compile(r"\([\d.,]+\)")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1b-\x1f]")


def encoding_of(head: bytes) -> str | None:
    """None if it is no text. A legacy code page needs no name, since it differs only outside the numbers."""
    encoding = marked_encoding(head)
    if encoding == "utf-8-sig" and b"\0" in head:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        if head.count(0) < len(head) / 4:
            return None
    return None if _CONTROL.search(head.decode(encoding, errors="replace")) else encoding


def read_text_matrix(path: Path, encoding: str) -> Contents:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise MimobenchError(f"{path} is over the limit of 64 MiB for a text matrix; save it as MAT, NPY or HDF5")
    raw = path.read_bytes()
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252" if encoding == "utf-8-sig" else encoding, errors="replace")
    try:
        rows, notes = _without_labels(_rows(text.translate(_TYPED)))
        values = _values(rows)
    except (ValueError, csv.Error) as error:
        raise MimobenchError(f"{path} cannot be read as a text matrix: {error}") from None
    return Contents("text", True, {"matrix": Array.holding(values if values.imag.any() else values.real)}, notes)


def _rows(text: str) -> list[Row]:
    numbered = enumerate(re.split(r"\r*\n|\r", re.sub(" +", " ", text)), 1)
    lines = [
        (number, _SPACED_SIGN.sub(r"\1", _PAIR.sub(r"\1+\2j", line)).strip(" "))
        for number, line in numbered
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    if not lines:
        raise ValueError("it holds no numbers; check the path")
    separator = Counter(_separator(line) for _, line in reversed(lines[-_TELLING_LINES:])).most_common(1)[0][0]
    if separator != ";":
        lines = [(number, line.rstrip("; ")) for number, line in lines]
    rows = []
    for number, line in lines:
        cells = [
            cell.strip(" \t'") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
        while cells and not cells[-1]:
            cells.pop()
        rows += [(number, cells)] if cells else []
    if separator == ",":
        _refuse_split_decimals(rows)
    return rows


def _separator(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", line).rstrip("; ")
    words = bare.split()
    if (
        len(words) > 1
        and all(word.count(",") <= 2 and word[-1] != "," for word in words)
        and not set("\t;|") & set(bare)
    ):
        return " " if any(map(_DECIMAL_COMMAS.fullmatch, words)) or "," not in bare else ","
    return next((mark for mark in ";|\t," if mark in bare.strip()), " ")


def _refuse_split_decimals(rows: list[Row]) -> None:
    number, cells = rows[-1]
    wholes, fractions = cells[::2], cells[1::2]
    paired = len(wholes) == len(fractions) and all(map(str.isdecimal, fractions))
    if (
        paired
        and all(cell.lstrip("-").isdecimal() for cell in wholes)
        and ("-0" in wholes or min(map(len, fractions)) > 3)
    ):
        raise ValueError(
            f"in line {number}, {wholes[0]},{fractions[0]} could be one number or two; write decimal points"
        )


def _number(cell: str) -> complex | None:
    text = cell.replace(" ", "").replace(",", ".").replace("+-", "-").lower().replace("*", "")
    try:
        return (
            complex(re.sub(r"i(m?)(?=\)?$)", "j", text)) if "_" not in text and text.strip("+-") not in "ij" else None
        )
    except ValueError:
        return None


def _counts(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cells == list(map(str, range(start, start + len(cells)))) for start in (0, 1))


def _without_labels(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Titles, column names and row names go. A first row with one odd cell stays, to be reported."""
    width, notes, start = len(rows[len(rows) // 2][1]) if rows else 0, [], 0
    fractional = any(not cell.lstrip("-").isdecimal() for _, cells in rows[-1:] for cell in cells[1:])
    for _, cells in rows:
        words = sum(_number(cell) is None for cell in cells)
        is_title = (
            words == len(cells)
            or (words and len(cells) < width - (not cells[0].isalpha()))
            or (words > 1 and words >= len(cells) / 2)
        )
        if not (is_title or (fractional and (_counts(cells) or (words and _counts(cells[1:]))))):
            break
        start += 1
    if not (body := rows[start:]):
        raise ValueError("it holds no row of numbers; check the path")
    if start:
        notes.append(f"the text before line {body[0][0]} is taken for a heading")
    first = [cells[0] for _, cells in body]
    if min(len(cells) for _, cells in body) > 1 and (
        all(_number(cell) is None for cell in first) or (start and fractional and _counts(first))
    ):
        notes.append("the first column is taken for the rows' names")
        body = [(number, cells[1:]) for number, cells in body]
    return body, notes


def _values(rows: list[Row]) -> np.ndarray:
    width, values = len(rows[0][1]), []
    has_points = any("." in cell for _, cells in rows for cell in cells)
    for number, cells in rows:
        parsed = list(map(_number, cells))
        for column, (cell, value) in enumerate(zip(cells, parsed, strict=True), 1):
            if has_points and "," in cell:
                raise ValueError(
                    f"line {number} has {cell[:40]!r} among decimal points; write numbers with no thousands marks"
                )
            if _IN_BRACKETS.fullmatch(cell):
                raise ValueError(
                    f"in line {number}, {cell[:40]} may be a negative number; write a minus sign, or no brackets"
                )
            if value is None:
                found = f"{cell[:40]!r} is no number" if cell else "the cell is empty"
                raise ValueError(f"in line {number}, column {column}, {found}; mend it, or remove that line")
        if len(cells) != width:
            raise ValueError(
                f"line {number} has {len(cells)} numbers and line {rows[0][0]} has {width}; save one whole matrix"
            )
        values.append(np.array(parsed, complex))
    return np.array(values)

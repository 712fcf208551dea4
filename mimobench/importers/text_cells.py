"""Cut text into rows of cells, and read a cell as a number, the way MATLAB, NumPy, Fortran and spreadsheets write."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

MAX_ROWS = 100_000
MAX_CELLS = 2_200_000  # the largest matrix, with its parts in columns of their own, and its labels
MAX_ROW_CHARACTERS = 1 << 20
_TELLING_LINES = 9
_ROW_END = "\v"  # ends a row within a line, so that lines keep their numbers

_TYPED = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\ufeff": "", "\x1a": ""})
_NUMBER = r"[-+]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eEdD][-+]?\d{1,4})?"
_PAIR = re.compile(rf"\( ?({_NUMBER}) ?, ?({_NUMBER}) ?\)(?=(\()?)")
# As in 1 + 2i or 1 + j2. Without the second blank it would be two cells, 1 and +2i.
_SPACED_SIGN = re.compile(r" (?<=[\d.] )([-+]) (?=[-\d.,eE+*]{0,60}[ijIJ])")
_DECIMAL_COMMAS = re.compile(r"[-+(]*\d+,\d\S*")
# A spreadsheet's errors, such as #DIV/0!, are cells.
_COMMENT = re.compile(r'[ "]*(?:#(?!N/A|#{3,}[,;\t]|[A-Z/0]{3,12}[!?])|%|sep=)')
_MATLAB_DISPLAY = re.compile(r" ?(?:Columns \d+ (?:through|and) \d+:?|1\.0+e[-+]\d+ \*|Common scale factor.*) ?")


class Row(NamedTuple):
    """A blank line has no cells."""

    line: int
    cells: list[str]
    is_comment: bool = False


def rows_of(text: str) -> list[Row]:
    lines = list(_lines(text))
    filled = [line for _, line in lines if line and not _COMMENT.match(line)]
    if not filled:
        raise ValueError("it holds no numbers; check the path")
    separators = Counter(_separator(_joined_parts(line)) for line in reversed(filled[-_TELLING_LINES:]))
    separator = separators.most_common(1)[0][0]
    _require_at_most(MAX_CELLS, len(filled) * len(_cells(filled[len(filled) // 2], separator)), "cells")
    rows = []
    for number, line in lines:
        is_comment = bool(_COMMENT.match(line))
        rows.append(Row(number, _cells(line.lstrip("#% ") if is_comment else line, separator), is_comment))
    if separator == ",":
        _refuse_split_decimals(next((row for row in reversed(rows) if row.cells and not row.is_comment), rows[0]))
    return rows


def _require_at_most(limit: int, count: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"it has {count:,} {what}, over the limit of {limit:,}; save it as MAT, NPY or HDF5")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each row's text, with the number of its line."""
    _require_at_most(MAX_ROWS, max(text.count("\n"), text.count("\r")), "lines")
    text = _without_brackets(text.translate(_TYPED))
    _require_at_most(MAX_ROWS, text.count(_ROW_END), "rows")
    for number, line in enumerate(re.split(r"\r*\n|\r", text) if "\r" in text else text.split("\n"), 1):
        for row in line.split(_ROW_END):
            _require_at_most(MAX_ROW_CHARACTERS, len(row), "characters in a row")
            row = re.sub("  +", " ", row)
            if _MATLAB_DISPLAY.fullmatch(row):
                raise ValueError(f"line {number} is from a display, which cuts and scales; save it with writematrix")
            yield number, row.strip(" ") if row.strip(' \t,;|"') else ""


def _without_brackets(text: str) -> str:
    """Rows end where MATLAB's [1 2; 3 4] and Python's [[1, 2], [3, 4]] end them, and a gap follows each matrix."""
    gap = 2 * _ROW_END

    def matlab_rows(match: re.Match[str]) -> str:
        if ";" not in match[1] and "\n" not in match[1]:
            return match[0]
        return gap + re.sub(r";[ \t]*(?=[\r\n])", "", match[1]).replace(";", _ROW_END) + gap

    if re.search(r"\[\s*\[", text):
        # NumPy wraps a long row over several lines, and pads real parts with blanks.
        text = re.sub(r"(?<=[\d.]) +(?=[-+][-+\d.e]{1,60}j)", "", text)
        text = re.sub(r"\[[^][]*\]", lambda match: " ".join(match[0].split()), text)
        text = re.sub(r"\],?\s*\],?", gap, text)
        text = re.sub(r"\],? *\[", _ROW_END, text)
    elif "[" in text:
        text = re.sub(r"\[(?=\s*[-+.\d])([^][]*)\]", matlab_rows, text)
    elif re.fullmatch(r"[^\r\n]*", text.strip()) and re.search(r"[\dij] [-+\d]|\.\d+,", text[:1000]):
        # With another separator beside it, a semicolon on the only line ends a row.
        text = text.replace(";", _ROW_END)
    return text.replace("[", " ").replace("]", " ")


def _joined_parts(line: str) -> str:
    """The line with each complex number as one word."""

    def joined(pair: re.Match[str]) -> str:
        # Among decimal commas, (0,5) is an accountant's negative number.
        if not re.search(r"[.eEdD-]", pair[0]) and re.search(r"\d,\d", re.sub(r"\([^()]*\)", " ", line)):
            return pair[0]
        return f"{pair[1]}+{pair[2].lstrip('+')}j" + (" " if pair[3] else "")

    return _SPACED_SIGN.sub(r"\1", _PAIR.sub(joined, line))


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


def _cells(line: str, separator: str) -> list[str]:
    line = _joined_parts(line).rstrip("; ")
    cells = [cell.strip(" \t'") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _refuse_split_decimals(row: Row) -> None:
    wholes = row.cells[::2]
    fractions = row.cells[1::2]
    paired = len(wholes) == len(fractions) > 0 and all(map(str.isdecimal, fractions))
    if (
        paired
        and all(cell.lstrip("-").isdecimal() for cell in wholes)
        and ("-0" in wholes or min(map(len, fractions)) > 3)
    ):
        raise ValueError(
            f"in line {row.line}, {wholes[0]},{fractions[0]} could be one number or two; write decimal points"
        )


def number_in(cell: str) -> complex | None:
    if "_" in cell or cell.strip("+-").lower() in ("", "i", "j"):
        return None
    try:
        return complex(cell[:-1] + "j" if cell[-1] == "i" else cell)
    except ValueError:
        pass
    # A blank between digits parts two numbers, unless it marks thousands.
    if re.search(r"\d \d(?!\d\d\b)", cell):
        return None
    text = cell.lower().replace(" ", "").replace(",", ".").replace("+-", "-").replace("*^", "e").replace("*", "")
    text = re.sub(r"(?<=[\d.])d(?=[-+\d])", "e", text)
    text = re.sub(rf"(?<=[-+])[ij]({_NUMBER})(?=\)?$)", r"\1j", text)
    try:
        return complex(re.sub(r"(?<=[-+\d.nf])im?(?=\)?$)", "j", text))
    except ValueError:
        return None

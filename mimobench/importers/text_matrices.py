"""Matrices as text: which rows and columns are labels, which are parts, and where one matrix ends.

Wherever another reading is possible, a note says which was taken and how to get the other.
"""

import csv
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mimobench.errors import MimobenchError
from mimobench.files import marked_encoding
from mimobench.importers.text_cells import Row, number_in, rows_of
from mimobench.importers.variables import Array, Contents

MAX_TEXT_BYTES = 64 << 20
_WORDS = re.compile(r"[A-Z]?[a-zä]+|[A-Z]+(?![a-z])|\d+")
_REAL = re.compile(r"r|re|real|realteil")
_IMAGINARY = re.compile(r"i|im|imag|imagin.*")
_POLAR = ({"abs", "mag", "magnitude", "amp", "amplitude", "gain", "db"}, {"phase", "angle", "arg"})
_GARBLED = re.compile(r"(?=.*\d[., ]\d)[\W\ddeij]*", re.IGNORECASE)
_MISSING = re.compile(r"#.*|n/?a|null|none|[-?.]*", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"\([\d.,]+\)")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1b-\x1f]")


@dataclass
class Block:
    """Rows of numbers with no gap between them, and the headings and comments above them."""

    headings: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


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
    notes: list[str] = []
    try:
        blocks = _blocks(rows_of(text), notes)
        values = _stacked(blocks, [_matrix(block, notes) for block in blocks], notes)
    except (ValueError, csv.Error) as error:
        raise MimobenchError(f"{path} cannot be read as a text matrix: {error}") from None
    if not values.imag.any():
        values = values.real
        notes.append(
            "the numbers are taken as real; if columns hold real and imaginary parts, name them in a heading, "
            "as re1,im1,re2,im2"
        )
    return Contents("text", values.ndim == 2, {"matrix": Array.holding(values)}, list(dict.fromkeys(notes)))


def _is_heading(cells: list[str], width: int) -> bool:
    """A row with one odd cell, or of garbled numbers, is no heading, so that the cell is reported."""
    words = sum(number_in(cell) is None for cell in cells)
    if len(cells) >= width > 1 and sum(bool(_GARBLED.fullmatch(cell)) for cell in cells) > len(cells) / 2:
        return False
    if words == len(cells) or (words > 1 and words >= len(cells) / 2):
        return True
    if words and len(cells) < width - (not cells[0].isalpha()):
        return True
    # Numbered columns, after a corner that is empty or names the rows.
    return words == 1 and not cells[0][-1:].isdecimal() and (cells[1:] == ["0"] or _counts(cells[1:]))


def _blocks(rows: list[Row], notes: list[str]) -> list[Block]:
    """The file's matrices. Gaps that do not cut it into equal ones are passed over."""
    filled = [row for row in rows if row.cells and not row.is_comment]
    width = max((len(row.cells) for row in filled[len(filled) // 2 :][:3]), default=0)
    blocks = [Block()]
    for row in rows:
        is_data = bool(row.cells) and not row.is_comment
        if is_data and not (blocks[-1].rows and _goes_on(row.cells)):
            is_data = not _is_heading(row.cells, width)
        if is_data:
            # pandas repeats its numbered heading above each matrix that it appends.
            if blocks[-1].rows and row.cells == blocks[0].rows[0].cells and _counts(row.cells):
                blocks.append(Block())
            blocks[-1].rows.append(row)
            continue
        if blocks[-1].rows:
            blocks.append(Block())
        if row.cells:
            blocks[-1].headings.append(row)
    titles = [row.line for block in blocks for row in block.headings if not row.is_comment]
    blocks = [block for block in blocks if block.rows]
    if not blocks:
        raise ValueError("it holds no row of numbers; check the path")
    if titles:
        notes.append(f"the text in line {_some(titles)} is taken for a heading")
    heights = [len(block.rows) for block in blocks]
    if len(blocks) == 1 or min(heights) == max(heights) > 1:
        return blocks
    is_parted = any(blocks[0].rows[0].line < line < blocks[-1].rows[0].line for line in titles)
    if max(heights) > 1 and (len(blocks) > 2 or is_parted):
        raise ValueError(
            f"its blocks have {_some(heights)} rows; make them equal, or remove the lines between them for one matrix"
        )
    notes.append(f"blocks of {_some(heights)} rows are taken for one matrix")
    return [Block(blocks[0].headings, [row for block in blocks for row in block.rows])]


def _goes_on(cells: list[str]) -> bool:
    """Whether a row below numbers is surely no heading."""
    return number_in(cells[0]) is not None or all(map(_MISSING.fullmatch, cells))


def _some(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers[:6])) + (" and so on" if len(numbers) > 6 else "")


def _counts(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cells == list(map(str, range(start, start + len(cells)))) for start in (0, 1))


def _are_labels(cells: list[str], others: list[str], fewest: int) -> bool:
    """Whether a first row or column numbers the others. Small whole numbers may well begin with 1, 2, 3."""
    if not others or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    if not all(cell.lstrip("-").isdecimal() for cell in others):
        is_rising = bool((np.diff(np.array(cells, float)) > 0).all())
        return (
            (_counts(cells) and len(cells) >= fewest) or cells in (["0"], ["0", "1"]) or (is_rising and len(cells) > 3)
        )
    are_large = any(len(cell.lstrip("-")) > 2 for cell in others)
    return _counts(cells) and (are_large or (cells[0] == "0" and len(cells) > 2))


def _matrix(block: Block, notes: list[str]) -> np.ndarray:
    """A block's numbers, without its labels and with its parts joined."""
    rows = block.rows
    row_names = []
    remedy = "if it is data, write its numbers with decimal points"
    below = [cell for row in rows[1:][-3:] for cell in row.cells[1:] or row.cells]
    if _are_labels(rows[0].cells, below, fewest=2):
        notes.append(f"a first row of rising whole numbers is taken for the columns' names; {remedy}")
        rows = rows[1:]
    first = [row.cells[0] for row in rows]
    beside = [cell for row in rows[-3:] for cell in row.cells[1:]]
    if min(len(row.cells) for row in rows) > 1:
        if all(number_in(cell) is None for cell in first):
            notes.append("the first column is taken for the rows' names")
            row_names = first
        elif len(rows) > 1 and _are_labels(first, beside, fewest=2 if block.headings else 3):
            notes.append(f"a first column of rising whole numbers is taken for the rows' names; {remedy}")
            row_names = first
    if row_names:
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    values = _values(rows)
    width = values.shape[1]
    headings = [row.cells[-width:] for row in block.headings if 0 <= len(row.cells) - width <= bool(row_names)]
    if not row_names:
        # The last column may have a name and no numbers.
        headings += [row.cells[:-1] for row in block.headings if len(row.cells) == width + 1 and not row.is_comment]
    joined = _with_parts_joined(values.T, [" ".join(names) for names in zip(*headings, strict=True)], "columns", notes)
    if len(joined) == width:
        notes.extend(_doubts(rows, values))
    return _with_parts_joined(joined.T, row_names, "rows", notes)


def _doubts(rows: list[Row], values: np.ndarray) -> list[str]:
    """What is kept as data, and does not look like the rest."""
    doubts = []
    is_plain = values == values.real.round()
    if values.imag.any():
        is_plain = values.imag == 0
    odd = [f"column {at + 1}" for at in np.flatnonzero(is_plain.all(0) & values.any(0)) if len(rows) > 1]
    if is_plain[0].all():
        odd.append("the first row")
    if is_plain.all():
        edges = {"column 1": values[:, 0].real, "the first row": values[0].real}
        odd = [name for name, edge in edges.items() if _counts([f"{value:g}" for value in edge])]
    if odd:
        doubts.append(f"kept as data, though it could be labels: {', '.join(odd[:6])}; if so, remove it")
    sample = [cell for row in rows[:20] for cell in row.cells[:20]]
    marked = [cell for cell in sample if not cell.lstrip("-").isdecimal()]
    if 0 < len(marked) < len(sample) and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked):
        doubts.append(f"{marked[0]} is taken for a fraction; if that mark groups thousands, remove it")
    return doubts


def _with_parts_joined(values: np.ndarray, names: list[str], what: str, notes: list[str]) -> np.ndarray:
    """Pair the entries of the first axis that are named as parts: re1 and im1, Real(H) and Imag(H), I and Q."""
    if values.imag.any():
        return values
    named = [[word.lower() for word in _WORDS.findall(name)] for name in names]
    vocabulary = {word for words in named for word in words}
    if all(vocabulary & words for words in _POLAR) and len(set(names)) > 1:
        raise ValueError(f"its {what} seem to be magnitudes and phases; write complex numbers, or their two parts")
    parts = (re.compile("i"), re.compile("q")) if "q" in vocabulary else (_REAL, _IMAGINARY)
    reals: list[tuple[list[str], int]] = []
    imaginaries: list[tuple[list[str], int]] = []
    for part, found in zip(parts, (reals, imaginaries), strict=True):
        for at, words in enumerate(named):
            if any(map(part.fullmatch, words)):
                found.append(([word for word in words if not part.fullmatch(word)], at))
    if not (reals and imaginaries) or reals[0][1] == imaginaries[0][1]:
        return values
    if not len(reals) == len(imaginaries) == len(values) / 2:
        raise ValueError(
            f"only some of its {what} pair up as real and imaginary parts; "
            "save those alone, with one row for each row of the matrix"
        )
    # Parts of one name belong together. Other parts pair up in order.
    if sorted(stem for stem, _ in reals) == sorted(stem for stem, _ in imaginaries):
        reals.sort()
        imaginaries.sort()
    real, imaginary = np.array(sorted((a[1], b[1]) for a, b in zip(reals, imaginaries, strict=True))).T
    notes.append(f"{what} are joined as real and imaginary parts, as their names say")
    return values[real] + 1j * values[imaginary]


def _stacked(blocks: list[Block], matrices: list[np.ndarray], notes: list[str]) -> np.ndarray:
    """(row, column), or (block, row, column) if there are several."""
    for block, matrix in zip(blocks, matrices, strict=True):
        if matrix.shape != matrices[0].shape:
            raise ValueError(f"the block at line {block.rows[0].line} has another size than the first; make them equal")
    titles = [" ".join(cell for row in block.headings for cell in row.cells) for block in blocks]
    values = _with_parts_joined(np.stack(matrices), titles, "blocks", notes)
    # Parts written as 1 +2i or 1,2i fall into two cells.
    left = values[..., ::2]
    right = values[..., 1::2]
    if left.shape == right.shape and right.imag.any() and not (left.imag.any() or right.real.any()):
        notes.append("each real column is joined with the imaginary one after it; to keep them apart, save an NPY file")
        values = left + right
    return values[0] if len(values) == 1 else values


def _values(rows: list[Row]) -> np.ndarray:
    width = len(rows[0].cells)
    values = []
    has_points = any("." in cell for row in rows for cell in row.cells)
    for number, cells, _ in rows:
        parsed = list(map(number_in, cells))
        for column, (cell, value) in enumerate(zip(cells, parsed, strict=True), 1):
            if has_points and "," in cell:
                raise ValueError(
                    f"line {number} has {cell[:40]!r} among decimal points; write numbers with no thousands marks"
                )
            if cell.startswith("(") and _IN_BRACKETS.fullmatch(cell):
                raise ValueError(
                    f"in line {number}, {cell[:40]} may be a negative number; write a minus sign, or no brackets"
                )
            if value is None:
                found = f"{cell[:40]!r} is no number" if cell else "the cell is empty"
                raise ValueError(f"in line {number}, column {column}, {found}; mend it, or remove that line or column")
        if len(cells) != width:
            raise ValueError(
                f"line {number} has {len(cells)} numbers and line {rows[0].line} has {width}; save one whole matrix"
            )
        values.append(np.array(parsed, complex))
    return np.array(values)

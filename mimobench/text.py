"""Plain numbers and tables as text."""

import math
from collections.abc import Callable

ABSENT = "-"


def printable(text: object) -> str:
    """One line, with no control characters."""
    line = str(text)
    return line if line.isprintable() else "".join(letter if letter.isprintable() else " " for letter in line)


def rate(value: float, digits: int = 2) -> str:
    """
    >>> rate(0.00326)
    '3.26e-3'
    """
    mantissa, exponent = f"{value:.{digits}e}".split("e")
    return f"{mantissa}e{int(exponent)}" if value else "0"


def amount(value: float | None) -> str:
    """
    >>> amount(4_120_000), amount(20), amount(None)
    ('4.12 M', '20', '-')
    """
    if value is None:
        return ABSENT
    value = float(f"{value:.3g}")
    power = min(4, int(math.log10(max(value, 1)) // 3))
    return f"{value / 1000**power:.3g} {' kMGT'[power]}".strip()


def multiplications(value: float | None, basis: str | None, uncounted: str | None = None) -> str:
    if basis != "incomplete":
        return amount(value)
    return f"over {amount(value)} (incomplete{f': {uncounted}' if uncounted else ''})"


def ratio(value: float | None) -> str:
    return ABSENT if value is None else f"{float(f'{value:.2g}'):.10f}".rstrip("0").rstrip(".")


def span(values: list[float], written: Callable[[float], str]) -> str:
    """
    >>> span([3000, 20, 500], amount), span([1001, 1002], amount)
    ('20 to 3 k', '1 k')
    """
    return " to ".join(dict.fromkeys([written(min(values)), written(max(values))]))


def aligned(rows: list[list[str]], left: int = 1) -> str:
    """A plain table, whose first `left` columns are flush left."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
    return "\n".join(line.rstrip() for line in lines)


def capital(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]

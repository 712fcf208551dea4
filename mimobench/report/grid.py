"""Every detector on every set."""

from typing import NamedTuple

from mimobench.contract.kinds import Kind
from mimobench.leaderboard.board import Board, Row
from mimobench.leaderboard.ranking import base_name, family, is_trusted
from mimobench.report import columns
from mimobench.scoring.results.result import Result

NO_WEIGHTS = "no weights"
DECLINES = "declines"
NO_BOUND = "no bound"
NOT_RUN = "not run"


class Square(NamedTuple):
    text: str
    value: float | None = None  # to sort by
    first: bool = False
    reason: str = ""  # why it has no figure, in full


class Line(NamedTuple):
    name: str
    detector: str  # whose page tells of it
    squares: list[Square]


def variant(result: Result) -> str:
    """Its family, and on slots what else sets it apart from the detector's plain row."""
    if result.is_plain or not result.recipe.slot:
        return family(result)
    return f"{family(result)} ({'; '.join(result.protocol.notes)})"


def _is_shown(result: Result) -> bool:
    """The grid has no place for the caveat that a reference curve is no bound."""
    if result.metadata.detector.kind == Kind.REFERENCE and not result.is_bound:
        return False
    return is_trusted(result) and (result.protocol.may_be_ranked or bool(result.recipe.slot))


def _figure(row: Row) -> Square:
    needed = columns.needed(row)
    if row.rank is None:
        return Square(needed.text, needed.value)
    return Square(f"{needed.text} ({row.rank.place})", needed.value, row.rank.place == 1)


def _absence(name: str, board: Board) -> Square:
    for result in board.skipped:
        if variant(result) == name:
            reason = result.metadata.declined or result.skipped or ""
            return Square(NO_WEIGHTS if "weights" in reason else DECLINES, reason=reason)
    for row in board.checkable:
        if variant(row.result) == name and row.result.metadata.detector.kind == Kind.REFERENCE:
            return Square(NO_BOUND, reason="; ".join(row.result.caveats))
    return Square(NOT_RUN, reason="it has not been scored on this set")


def grid(boards: list[Board]) -> list[Line]:
    """For each variant, its best row on each board. Those that usually lead come first."""
    best: dict[str, dict[int, Row]] = {}
    for index, board in enumerate(boards):
        for row in board.checkable:
            if _is_shown(row.result):
                best.setdefault(variant(row.result), {}).setdefault(index, row)

    def usual_place(name: str) -> tuple[float, str]:
        places = [boards[index].rows.index(row) / len(boards[index].rows) for index, row in best[name].items()]
        return round(sum(places) / len(places), 6), name

    lines = []
    for name in sorted(best, key=usual_place):
        rows = best[name]
        squares = [
            _figure(rows[index]) if index in rows else _absence(name, board) for index, board in enumerate(boards)
        ]
        lines.append(Line(name, base_name(next(iter(rows.values())).result), squares))
    return lines

"""The columns of a board, as cells of text, which Markdown, LaTeX and the site show alike."""

import math
from collections.abc import Callable
from typing import NamedTuple

from mimobench import text
from mimobench.leaderboard.board import Board, Row
from mimobench.leaderboard.ranking import Rank, competes, is_ml_at_target
from mimobench.scoring.results import wording
from mimobench.text import ABSENT


class Cell(NamedTuple):
    text: str
    value: float | None = None  # to sort by


class Column(NamedTuple):
    title: str
    cell: Callable[[Row], Cell]
    kind: str = "number"  # or name, text or prose
    in_latex: str = ""  # its title there, if it is shown


def label(row: Row) -> str:
    result = row.result
    uncertain = result.metadata.certifies and result.recipe.least_squares_is_ml and not is_ml_at_target(result)
    unnamed = not result.can_be_run_again and not result.metadata.self_reported
    caveats = {
        "not certified at the target": uncertain,
        "its training adds nothing here": row.training_is_idle,
        "cannot be run again": unnamed,
    }
    return result.label + "".join(f" ({caveat})" for caveat, applies in caveats.items() if applies)


def rank_range(rank: Rank | None) -> str:
    if rank is None:
        return ABSENT
    return str(rank.low) if rank.low == rank.high else f"{rank.low} to {rank.high}"


def status(row: Row) -> str:
    if row.rank:
        return "ranked"
    return "provisional" if competes(row.result) else "unranked"


def training(row: Row) -> str | None:
    detector = row.result.metadata.detector
    stated = row.result.training or detector.stated_fitting
    return stated or ("none" if detector.card else None)


def needs_noise_var(row: Row) -> str | None:
    return {True: "yes", False: "no", None: None}.get(row.result.metadata.detector.needs_noise_var)


def needed(row: Row) -> Cell:
    """A crossing beyond either end of its curve still sorts."""
    crossing = row.result.crossing
    value = max(-999, min(999, crossing.snr_db)) if crossing and not crossing.too_few else None
    return Cell(wording.needed(row.result)[0], value)


def _place(row: Row) -> Cell:
    return Cell(str(row.rank.place), row.rank.place) if row.rank else Cell(ABSENT)


def _range(row: Row) -> Cell:
    if status(row) == "provisional":
        return Cell("provisional")
    return Cell(rank_range(row.rank), row.rank.low if row.rank else None)


def _interval(row: Row) -> Cell:
    crossing = row.result.crossing
    return Cell(wording.needed(row.result)[1], crossing.low if crossing and math.isfinite(crossing.low) else None)


def _gap(row: Row) -> Cell:
    has_width = bool(row.gap and row.gap.low < row.gap.high)
    return Cell(wording.difference(row.gap, ends=has_width), row.gap and row.gap.value)


def _speed(row: Row) -> Cell:
    return Cell(
        f"{text.ratio(row.speed)} (compiled)" if row.speed and row.compiled else text.ratio(row.speed), row.speed
    )


def _passes(row: Row) -> Cell:
    """A whole receiver asks the decoder as often as it likes."""
    most = row.result.most_passes
    if most is None:
        return Cell("its own")
    return Cell(str(most) if most == row.result.passes else f"up to {most}", most)


def _count(row: Row, count: float | None) -> Cell:
    return Cell(text.multiplications(count, row.basis, row.result.metadata.detector.uncounted), count)


def _parameters(row: Row) -> Cell:
    count = row.result.metadata.detector.parameter_count
    return Cell(text.amount(count), count)


def _sample_size(counts: list[int]) -> Cell:
    if min(counts) == max(counts):
        return Cell(f"{max(counts):,}", max(counts))
    return Cell(f"{min(counts):,} to {max(counts):,}", max(counts))


def _scale(row: Row) -> Cell:
    scale = row.result.decoder_scale
    value = row.result.scale_at_target
    if scale is None or value is None:
        return Cell(ABSENT)
    return Cell(f"{value:g}" if scale.fitted_on else f"{value:g}, not fitted", value)


RANK = Column("Rank", _place, in_latex="Rank")
RANGE = Column("95% range", _range, in_latex="95% range")
NAME = Column("Detector", lambda row: Cell(label(row)), "name", "Detector")
NEEDED = Column("SNR at target, dB", needed, in_latex="SNR, dB")
INTERVAL = Column("95% interval", _interval, in_latex="95% interval")
GAP = Column("Gap, dB (95%)", _gap, in_latex="Gap, dB (95%)")
COST = Column("Cost", lambda row: _count(row, row.multiplications), in_latex="Cost")
MULTIPLICATIONS = Column("Multiplications", lambda row: _count(row, row.cost.alone if row.cost else None))
# Those of a detector's own page, where each line is a set.
ACROSS_SETS = (NEEDED, INTERVAL, RANK, RANGE, GAP, COST)
_ON_FLAT_SETS = (
    COST,
    MULTIPLICATIONS,
    Column("Speed / mmse", _speed),
    Column("Parameters", _parameters, in_latex="Param."),
    Column("Needs noise variance", lambda row: Cell(needs_noise_var(row) or ABSENT), "text"),
    Column("Vectors a point", lambda row: _sample_size([point.vectors for point in row.result.points])),
)
_ON_SLOTS = (
    MULTIPLICATIONS._replace(in_latex="Mult."),
    Column("Passes", _passes, in_latex="Passes"),
    Column("A slot, ms", lambda row: Cell(text.ratio(row.slot_ms), row.slot_ms), in_latex="ms"),
    Column("Parameters", _parameters),
    Column("Slots a point", lambda row: _sample_size([point.channels for point in row.result.points])),
)


def columns_of(board: Board) -> list[Column]:
    on_slots = bool(board.sample.recipe.slot)
    chosen = [RANK, RANGE, NAME, NEEDED, INTERVAL, GAP, *(_ON_SLOTS if on_slots else _ON_FLAT_SETS)]
    chosen.append(Column("Training", lambda row: Cell(training(row) or ABSENT), "prose"))
    if board.sample.goal.measure.decodes:
        chosen.append(Column("LLR scale", _scale, in_latex="" if on_slots else "LLR scale"))
    return chosen

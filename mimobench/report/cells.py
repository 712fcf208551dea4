"""A board as cells of text, which Markdown, LaTeX and the site show alike."""

import math
from typing import NamedTuple

from mimobench import text
from mimobench.contract.kinds import Kind
from mimobench.files import slug
from mimobench.leaderboard.board import Board, Row
from mimobench.leaderboard.collection import Quoted
from mimobench.leaderboard.ranking import Rank, competes, family, is_ml_at_target, is_trusted
from mimobench.leaderboard.surprises import BELOW_BOUND, RISES, WORSE_THAN_MMSE, Surprise
from mimobench.scoring.results import wording
from mimobench.scoring.results.result import Result
from mimobench.text import ABSENT

COLUMNS = (
    *("Rank", "95% range", "Detector", "SNR at target, dB", "95% interval", "Gap, dB", "Multiplications"),
    *("Speed / mmse", "Parameters", "Needs noise variance", "Vectors a point", "Training"),
)
UNEXPLAINED = "No explanation is on record."


class Cell(NamedTuple):
    text: str
    value: float | None = None  # to sort by
    first: bool = False


def title(board: Board) -> str:
    sample = board.sample
    notes = [] if board.frozen else [sample.digest[:8]]
    notes += [wording.target(sample.goal)] if sample.goal.flags(sample.digest) else []
    notes += (
        [f"code rate {rate:g}"]
        if sample.measure == "rate" and (rate := sample.goal.flags(sample.digest).get("code-rate"))
        else []
    )
    return f"{sample.dataset} ({', '.join(notes)})" if notes else sample.dataset


def file_of(board: Board) -> str:
    return slug(title(board))


def about(board: Board) -> str:
    sample = board.sample
    description = board.frozen.description if board.frozen else "Not a frozen set"
    return f"{description}. {text.capital(wording.condition(sample.recipe))}."


def gap_to(board: Board) -> str:
    if board.best is None:
        return "the best ranked row, of which there is none yet"
    return (
        f"the best ranked row, {board.best.result.detector}, which is {'' if board.best_is_ml else 'not '}certified ML"
    )


def room(board: Board) -> str:
    amount = "unknown"
    if board.room and math.isfinite(board.room.value):
        # Sampling error may put a tight bound behind the best row.
        amount = f"at most {max(0.0, board.room.value):.2f} dB"
    if board.is_level_with_ml and not board.solved:
        return f"{amount}, but the best is level with certified ML"
    return amount


def room_heading(board: Board) -> str:
    return f"Room, down to {board.bound.detector}" if board.bound else "Room"


def what_is_open(lead: Board | None, boards: list[Board]) -> str:
    sentences = []
    if lead and (gaps := {family(row.result): gap for row, gap in lead.ahead_of_learned}):
        trails = " and ".join(f"{name} by {wording.difference(gap)} dB" for name, gap in gaps.items())
        sentences.append(f"On {title(lead)} the best learned detector trails {trails}.")
    if solved := [title(board) for board in boards if board.solved]:
        sentences.append(f"Solved, {len(solved)} of {len(boards)} sets: {', '.join(solved)}.")
    return " ".join(sentences)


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
    return ABSENT if rank is None else str(rank.low) if rank.low == rank.high else f"{rank.low} to {rank.high}"


def status(row: Row) -> str:
    if row.rank:
        return "ranked"
    return "provisional" if competes(row.result) else "unranked"


def training(row: Row) -> str | None:
    detector = row.result.metadata.detector
    stated = row.result.weights.get("trained_on") or detector.stated_training or detector.stated_fitting
    return stated or ("none" if detector.card else None)


def needs_noise_var(row: Row) -> str | None:
    return {True: "yes", False: "no", None: None}.get(row.result.metadata.detector.needs_noise_var)


def command(row: Row) -> str:
    return row.result.metadata.command or "(scored from Python)"


def needed(row: Row) -> Cell:
    """A crossing beyond either end of its curve still sorts."""
    crossing = row.result.crossing
    return Cell(
        wording.needed(row.result)[0],
        max(-999, min(999, crossing.snr_db)) if crossing and not crossing.too_few else None,
    )


def columns(board: Board) -> list[str]:
    return [*COLUMNS, "LLR scale"] if board.sample.goal.measure.decodes else list(COLUMNS)


def _scale(result: Result) -> list[Cell]:
    scale = result.decoder_scale
    if not (scale and result.goal.measure.decodes):
        return []
    return [Cell(f"{scale.value:g}" if scale.fitted_on else f"{scale.value:g}, not fitted", scale.value)]


def cells(row: Row) -> list[Cell]:
    result = row.result
    place = row.rank.place if row.rank else None
    crossing = result.crossing
    vectors = [point.vectors for point in result.points]
    parameters = result.weights.get("count")
    return [
        Cell(str(place or ABSENT), place),
        Cell(
            "provisional" if status(row) == "provisional" else rank_range(row.rank),
            row.rank.low if row.rank else None,
        ),
        Cell(label(row)),
        needed(row),
        Cell(wording.needed(result)[1], crossing.low if crossing and math.isfinite(crossing.low) else None),
        Cell(wording.difference(row.gap), row.gap and row.gap.value),
        Cell(text.multiplications(row.multiplications, row.basis), row.multiplications),
        Cell(text.ratio(row.speed) + (" (compiled)" if row.compiled else ""), row.speed),
        Cell(text.amount(parameters), parameters),
        Cell(needs_noise_var(row) or ABSENT),
        Cell(f"{min(vectors):,}" + (f" to {max(vectors):,}" if max(vectors) > min(vectors) else ""), max(vectors)),
        Cell(training(row) or ABSENT),
        *_scale(result),
    ]


def quoted_cell(quoted: Quoted, board: Board) -> str:
    return wording.decibels(quoted.crossing(board.sample.target), quoted.curve)


def notes(board: Board) -> list[tuple[list[tuple[str, str]], str]]:
    """Each note: the rows that it is about, with what was found of each, and then the explanation."""
    grouped: dict[str, list[tuple[str, str]]] = {note: [] for note in board.notes}
    for surprise in board.surprises:
        grouped.setdefault(surprise.explanation or UNEXPLAINED, []).append((surprise.result.label, _finding(surprise)))
    lines = [(rows, explanation) for explanation, rows in grouped.items()]
    for row in board.rows:
        if competes(row.result) and row.result.provisional and row.result.crossing and row.result.crossing.found:
            lines.append(
                ([(row.result.label, f"is provisional: {wording.WHY_PROVISIONAL[row.result.provisional]}")], "")
            )
    return lines + [
        ([(result.label, f"is missing: {result.metadata.declined or result.skipped}")], "") for result in board.skipped
    ]


def _finding(surprise: Surprise) -> str:
    words = {RISES: "gets worse", WORSE_THAN_MMSE: "is worse than mmse", BELOW_BOUND: "beats the bound"}
    first = surprise.snr_db[0]
    last = surprise.snr_db[-1]
    return f"{words[surprise.kind]} {f'at {first:g}' if first == last else f'between {first:g} and {last:g}'} dB"


def grid(boards: list[Board]) -> list[tuple[str, list[Cell]]]:
    """For each family of rows, its best on each board. The families that usually lead come first."""
    best: dict[str, dict[int, Row]] = {}
    for index, board in enumerate(boards):
        for row in board.checkable:
            # The grid has no place for the caveat that a reference curve is no bound.
            misleads = row.result.metadata.detector.kind == Kind.REFERENCE and not row.result.is_bound
            if row.result.protocol.may_be_ranked and is_trusted(row.result) and not misleads:
                best.setdefault(family(row.result), {}).setdefault(index, row)

    def cell(row: Row | None) -> Cell:
        if row is None:
            return Cell("")
        return Cell(
            needed(row).text + (f" ({row.rank.place})" if row.rank else ""),
            needed(row).value,
            bool(row.rank and row.rank.place == 1),
        )

    def usual_place(name: str) -> tuple[float, str]:
        places = [boards[index].rows.index(row) / len(boards[index].rows) for index, row in best[name].items()]
        return round(sum(places) / len(places), 6), name

    return [
        (name, [cell(best[name].get(index)) for index in range(len(boards))]) for name in sorted(best, key=usual_place)
    ]

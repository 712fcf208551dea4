"""What the pages say of a board as a whole."""

import math

from mimobench import text
from mimobench.contract.kinds import Kind
from mimobench.files import slug
from mimobench.leaderboard.board import HEADLINE_DB, Board, Row
from mimobench.leaderboard.collection import Quoted
from mimobench.leaderboard.ranking import competes
from mimobench.leaderboard.surprises import BELOW_BOUND, RISES, WORSE_THAN_MMSE, Surprise
from mimobench.report.grid import variant
from mimobench.scoring.results import wording

UNEXPLAINED = "No explanation is on record."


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
    if board.sample.recipe.slot:
        return f"the best ranked row, {variant(board.best.result)}"
    return (
        f"the best ranked row, {board.best.result.detector}, which is {'' if board.best_is_ml else 'not '}certified ML"
    )


def room(board: Board) -> str:
    if not (board.room and board.limit and math.isfinite(board.room.value)):
        return "unknown"
    # Sampling error may put a tight limit behind the best row.
    amount = f"{max(0.0, board.room.value):.2f} dB"
    if board.sample.recipe.slot:
        return f"{amount} to the true channel, which is no bound"
    is_bound = board.limit.metadata.detector.kind == Kind.REFERENCE
    return f"at most {amount}" if is_bound else f"at most {amount}, to certified ML"


def room_heading(board: Board) -> str:
    return f"Room, down to {board.limit.label}" if board.limit else "Room"


def highlights(board: Board) -> list[tuple[str, Row | None]]:
    """The rows that sum a board up, each with its part. The first is its headline."""
    others = [("Learned", board.best_learned), ("Cheap", board.best_cheap)]
    if board.sample.recipe.slot:
        return [("Best", board.best), ("One pass", board.best_in_one_pass), *others]
    if board.solved:
        return [(f"Cheapest within {HEADLINE_DB} dB", board.headline), ("Best", board.best), *others]
    return [("Best", board.best), *others]


def what_is_open(lead: Board | None, boards: list[Board]) -> list[str]:
    sentences = []
    on_slots = [board for board in boards if board.sample.recipe.slot and board.is_published_goal]
    single = [board.best_in_one_pass for board in on_slots]
    if gaps := [row.gap.value for row in single if row and row.gap]:
        span = text.span(gaps, "{:.1f}".format)
        sentences.append(f"On whole slots, the best receiver that makes one pass is {span} dB behind the best.")
    if lead and (behind := {variant(row.result): gap for row, gap in lead.ahead_of_learned}):
        trails = " and ".join(f"{name} by {wording.difference(gap)} dB" for name, gap in behind.items())
        sentences.append(f"On {title(lead)} the best learned detector trails {trails}.")
    flat = [board for board in boards if not board.sample.recipe.slot]
    if solved := sum(board.solved for board in flat):
        sentences.append(
            f"Of the {len(flat)} sets that hand over the channel, {solved} are solved, and open only in cost."
        )
        if others := [title(board) for board in flat if not board.solved]:
            sentences.append(f"The others are {', '.join(others)}.")
    return sentences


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

"""One dataset's leaderboard, as cells that every format shows alike."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from mimobench.data.catalogue import catalogue
from mimobench.leaderboard.collection import Collection, Quoted
from mimobench.leaderboard.ranking import base_name, competes, is_ml_at_target, is_study, optimum, rank, standing
from mimobench.leaderboard.surprises import Surprise, find_surprises, general_notes
from mimobench.plugins.faults import slug
from mimobench.report import wording
from mimobench.report.wording import ABSENT
from mimobench.scoring.result import Result

COLUMNS = (
    *("Rank", "Detector", "SNR at target, dB", "95% interval", "Gap, dB", "Multiplications", "Speed / mmse"),
    *("Parameters", "Needs noise variance", "Vectors a point", "Training"),
)


def _finite(snr_db: float) -> float:
    """A crossing beyond either end of its curve, as a number that still sorts and subtracts."""
    return max(-999, min(999, snr_db))


class Cell(NamedTuple):
    text: str
    value: float | None = None  # to sort by


@dataclass(frozen=True)
class Row:
    result: Result
    rank: int | None
    label: str
    gap: Cell
    multiplications: float | None
    speed: float | None

    @property
    def parameters(self) -> int | None:
        return self.result.weights.get("count")

    @property
    def needs_noise_var(self) -> str:
        return {True: "yes", False: "no", None: ABSENT}[
            self.result.record["detector"].get("card", {}).get("needs_noise_var")
        ]

    @property
    def training(self) -> str:
        detector = self.result.record["detector"]
        stated = self.result.weights.get("trained_on") or detector.get("card", {}).get("training")
        return stated or ("none" if "card" in detector else ABSENT)

    @property
    def command(self) -> str:
        return self.result.record.get("command") or "(scored from Python)"

    @property
    def cells(self) -> list[Cell]:
        crossing, vectors = self.result.crossing, [point.vectors for point in self.result.points]
        snr_db, interval = wording.needed(self.result)
        counted = f"{min(vectors):,}" + (f" to {max(vectors):,}" if max(vectors) > min(vectors) else "")
        return [
            Cell(str(self.rank or ABSENT), self.rank),
            Cell(self.label),
            Cell(snr_db, _finite(crossing.snr_db) if crossing else None),
            Cell(interval, crossing.low if crossing and math.isfinite(crossing.low) else None),
            self.gap,
            Cell(wording.amount(self.multiplications), self.multiplications),
            Cell(wording.ratio(self.speed), self.speed),
            Cell(wording.amount(self.parameters), self.parameters),
            Cell(self.needs_noise_var),
            Cell(counted, max(vectors)),
            Cell(self.training),
        ]


@dataclass(frozen=True)
class Board:
    name: str
    file: str
    description: str
    target_ser: float
    gap_to: str
    rows: list[Row]
    skipped: list[tuple[str, str]]
    quoted: list[tuple[Quoted, str]]  # each with its SNR at the target
    notes: list[str]
    surprises: list[Surprise]


def make_boards(collection: Collection) -> list[Board]:
    by_digest: dict[str, list[Result]] = {entry.digest: [] for entry in catalogue().values()}
    for result in collection.results:
        if not is_study(result):
            by_digest.setdefault(result.record["dataset"]["digest"], []).append(result)
    return [_board(results, collection) for results in by_digest.values() if results]


def _board(results: list[Result], collection: Collection) -> Board:
    first, best = results[0], optimum(results)
    dataset, recipe = first.record["dataset"], first.recipe
    name = first.dataset if dataset["official"] else f"{first.dataset} ({dataset['digest'][:8]})"
    about = catalogue()[name].description if dataset["official"] else "Not a frozen set"
    unranked = sorted((result for result in results if result.counts and not competes(result)), key=standing)
    rows = [
        _row(place, result, best, collection) for place, result in rank(results) + [(None, other) for other in unranked]
    ]
    certified = best is not None and base_name(best) == "ml"
    return Board(
        name=name,
        file=slug(name),
        description=f"{about}. {recipe.rx} x {recipe.tx}, {recipe.qam}-QAM.",
        target_ser=first.target_ser,
        gap_to="certified ML"
        if certified
        else "the interference-free bound (marked *), as ML is not certified at the target here",
        rows=rows,
        skipped=sorted((result.label, result.skipped.split("; make them")[0]) for result in results if result.skipped),
        quoted=[
            (quoted, _quoted_crossing(quoted, first.target_ser))
            for quoted in collection.quoted
            if quoted.dataset == name
        ],
        notes=general_notes(name, collection.notes),
        surprises=find_surprises([row.result for row in rows], collection.notes),
    )


def _row(place: int | None, result: Result, best: Result | None, collection: Collection) -> Row:
    uncertain = result.record.get("certifies") and not is_ml_at_target(result)
    label = result.label + (" (not certified at the target)" if uncertain else "")
    timing = _timing(result, collection.timings)
    return Row(result, place, label, _gap(result, best), _multiplications(result), timing.get("speed"))


def _gap(result: Result, best: Result | None) -> Cell:
    if not (best and best.crossing and result.crossing and result.crossing.found) or best.crossing.snr_db == math.inf:
        return Cell(ABSENT)
    mark = "" if base_name(best) == "ml" else "*"
    gap = result.crossing.snr_db - max(best.crossing.snr_db, min(best.counts))
    return Cell(f"{'' if best.crossing.found else '>'}{round(gap, 2) + 0.0:.2f}{mark}", gap)


def _multiplications(result: Result) -> float | None:
    """A search's cost is the one measured at the point nearest to its target."""
    measured = result.record.get("measured_multiplications")
    if not measured:
        return result.record["detector"].get("multiplications")
    wanted = _finite(result.crossing.snr_db if result.crossing else math.inf)
    return measured[min(measured, key=lambda snr_db: abs(float(snr_db) - wanted))]


def _timing(result: Result, timings: list[dict[str, Any]]) -> dict[str, Any]:
    recipe = result.recipe
    wanted = (result.detector, recipe.rx, recipe.tx, recipe.qam)
    # The speed of a search on one kind of channel says nothing about another.
    if result.record.get("self_reported") or (result.record.get("certifies") and recipe.channel != "rayleigh"):
        return {}
    rows = (row for table in timings for row in table["rows"])
    return next((row for row in rows if (row["detector"], row["rx"], row["tx"], row["qam"]) == wanted), {})


def _quoted_crossing(quoted: Quoted, target: float) -> str:
    for (left, above), (right, below) in pairwise(sorted(quoted.curve.items())):
        if above > target >= below:
            return f"{left + (right - left) * math.log(above / target) / math.log(above / below):.2f}"
    return f">{max(quoted.curve):g}"


def _overview_label(result: Result) -> str:
    """`ml` has another node budget on the hard sets, and is still one line."""
    return "ml" if result.detector.startswith("ml[nodes=") and result.label == result.detector else result.label


def overview(boards: list[Board]) -> tuple[list[tuple[str, list[Cell]]], list[str]]:
    """Each detector's SNR at the target on each board, and the numbered reasons for the missing cells."""
    reasons: list[str] = []
    places: dict[str, list[float]] = {}
    for board in boards:
        for position, row in enumerate(row for row in board.rows if not row.result.record.get("csi_aware")):
            places.setdefault(_overview_label(row.result), []).append(position / len(board.rows))

    def cell(label: str, board: Board) -> Cell:
        for row in board.rows:
            if _overview_label(row.result) == label:
                figure = row.cells[2]
                mark = "" if row.label == row.result.label else "?"
                return Cell(figure.text + mark + (f" ({row.rank})" if row.rank else ""), figure.value)
        reason = dict(board.skipped).get(label, "not scored on this set")
        reason = "no shipped weights fit this set" if reason.startswith("no shipped weights") else reason
        if reason not in reasons:
            reasons.append(reason)
        return Cell(f"note {reasons.index(reason) + 1}")

    labels = sorted(places, key=lambda label: (round(sum(places[label]) / len(places[label]), 6), label))
    return [(label, [cell(label, board) for board in boards]) for label in labels], reasons

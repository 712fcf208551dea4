"""The geometry of the site's charts, which are SVG."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mimobench import text
from mimobench.leaderboard.board import Board, Row
from mimobench.leaderboard.ranking import competes, is_learned
from mimobench.report import columns
from mimobench.report.grid import variant
from mimobench.report.point_names import Box, place_labels
from mimobench.report.styles import LANDMARKS, featured, quoted_style, styles_for
from mimobench.scoring.protocol import default_estimator
from mimobench.scoring.results import wording
from mimobench.scoring.results.result import Result

_LOWEST_RATE = 1e-9


class Frame(NamedTuple):
    width: int
    height: int
    left: int
    right: int
    top: int
    bottom: int


WIDE = Frame(640, 460, 84, 620, 14, 400)
# For a phone, on which the wide one's words would shrink to half their size.
NARROW = Frame(350, 460, 64, 342, 14, 400)


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return round(self.start + (self.end - self.start) * (value - self.low) / (self.high - self.low), 1)

    def ticks(self, most: int = 9) -> list[tuple[float, str]]:
        step = next(step for step in (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100) if (self.high - self.low) / step <= most)
        values = [index * step for index in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        return [(self(value), f"{value:g}") for value in values]

    def decades(self, lowest: float) -> list[tuple[float, str]]:
        return [
            (self(power), f"1e{power}" if power else "1")
            for power in range(math.ceil(lowest), math.floor(self.high) + 1)
        ]


def curves_chart(board: Board) -> dict[str, Any]:
    """The axis fits the curves that are shown at first. The others lie at their true places, which may be below it.

    Each series has the `floor` that the axis needs for it, and the page moves the axis there when it is chosen.
    """
    results = [row.result for row in board.rows]
    measure = board.sample.goal.measure
    linear = measure.higher_is_better
    shown = featured(results)
    curves = [
        {point.snr_db: estimate for point in result.points if (estimate := point.estimate(measure))}
        for result in results
    ]

    def height(value: float) -> float:
        return value if linear else math.log10(max(value, _LOWEST_RATE))

    def floor_for(values: Iterable[float]) -> float:
        lowest = height(min([board.sample.target, *values]))
        return math.floor(10 * lowest) / 10 if linear else math.floor(lowest)

    floors = [
        floor_for(each.value if linear else each.value or each.high for each in curve.values()) for curve in curves
    ]
    first_floor = min(
        [floor_for([]), *(floor for floor, result in zip(floors, results, strict=True) if result in shown)]
    )
    grid = board.sample.recipe.snr_db
    x = Scale(grid[0] - 0.3, grid[-1] + 0.3, WIDE.left, WIDE.right)
    y = Scale(first_floor, 1 if linear else 0, WIDE.bottom, WIDE.top)

    def at(snr_db: float, value: float) -> tuple[float, float]:
        return x(snr_db), y(height(value))

    series = []
    labels = {row.result: columns.label(row) for row in board.rows}
    for result, curve, style, floor in zip(results, curves, styles_for(results), floors, strict=True):
        seen = {snr_db: estimate for snr_db, estimate in curve.items() if estimate.value or linear}
        upper_edge = [at(snr_db, each.high) for snr_db, each in seen.items()]
        series.append(
            {
                "label": labels[result],
                "style": style,
                "shown": result in shown,
                "floor": y(floor),
                "marks": [
                    (*at(snr_db, each.value), f"{wording.figure(each, measure)} at {snr_db:g} dB")
                    for snr_db, each in seen.items()
                ],
                "band": upper_edge + [at(snr_db, each.low) for snr_db, each in reversed(seen.items())],
                "bounds": [at(snr_db, each.high) for snr_db, each in curve.items() if snr_db not in seen][:1],
            }
        )
    for index, quoted in enumerate(board.quoted):
        inside = {
            snr_db: value for snr_db, value in sorted(quoted.curve.items()) if x.low <= snr_db <= x.high and value
        }
        floors.append(floor_for(inside.values()))
        series.append(
            {
                "label": f"published: {quoted.detector}",
                "style": quoted_style(index),
                "hollow": True,
                "floor": y(floors[-1]),
                "marks": [
                    (*at(snr_db, value), f"{text.rate(value)} at {snr_db:g} dB") for snr_db, value in inside.items()
                ],
            }
        )
    lowest = min([first_floor, *floors])
    if linear:
        y_ticks = [(y(tenth / 10), f"{tenth / 10:g}") for tenth in range(round(10 * lowest), 11)]
    else:
        y_ticks = y.decades(lowest)
    return {"series": series, "x_ticks": x.ticks(), "y_ticks": y_ticks, "target": at(0, board.sample.target)[1]}


class Costed(NamedTuple):
    cost: float  # its logarithm
    snr_db: float
    row: Row


def costed_rows(board: Board) -> list[Costed]:
    """Each variant's best row, where its cost and its SNR at the target are known. The cheapest comes first."""
    best = {}
    for row in reversed(board.rows):
        crossing = row.result.crossing
        if competes(row.result) and row.whole_cost and crossing and crossing.found:
            best[variant(row.result)] = Costed(math.log10(row.whole_cost), crossing.snr_db, row)
    return sorted(best.values(), key=lambda each: (each.cost, each.snr_db, each.row.result.label))


def _short_name(result: Result) -> str:
    """The row's own name, with each parameter cut to its initial."""
    name = re.sub(r"(?<=[\[,])(\w)\w+=", r"\1=", result.detector)
    if result.passes > 1:
        name += f" x{result.passes}"
    if result.recipe.slot and result.estimator not in (None, default_estimator(result.recipe)):
        name = f"{result.estimator} + {name}"
    return f"{name} *" if result.weights.get("trained_for") else name


def cost_chart(board: Board, frame: Frame = WIDE) -> dict[str, Any]:
    """SNR at the target against multiplications, and the line through the rows that nothing cheaper beats."""
    rows = costed_rows(board)
    costs, needs, _ = zip(*rows, strict=True)
    margin = 0.06 * (max(needs) - min(needs)) + 0.1
    x = Scale(min(costs) - 0.4, max(costs) + 0.6, frame.left, frame.right)
    y = Scale(min(needs) - margin, max(needs) + margin, frame.bottom, frame.top)
    front: list[tuple[float, float]] = []
    points: list[dict[str, Any]] = []
    for cost, need, row in rows:
        leads = bool(row.rank and (not front or y(need) > front[-1][1]))
        if leads and front:
            front.append((x(cost), front[-1][1]))
        if leads:
            front.append((x(cost), y(need)))
        points.append(
            {
                "x": x(cost),
                "y": y(need),
                "name": _short_name(row.result),
                "note": f"{columns.label(row)}: {need:.2f} dB, {text.amount(row.multiplications)}",
                "leads": leads,
                "learned": is_learned(row.result),
                "hollow": not row.rank,
            }
        )
    if front:
        front.append((frame.right, front[-1][1]))
    points.sort(key=lambda point: (not point["leads"], point["name"].removesuffix(" *") not in LANDMARKS, -point["y"]))
    names = [((point["x"], point["y"]), point["name"]) for point in points]
    labels = place_labels(names, front, Box(frame.left, 0, frame.width, frame.bottom))
    return {
        "points": [point | {"label": label} for point, label in zip(points, labels, strict=True)],
        "front": front,
        "x_ticks": x.decades(x.low),
        "y_ticks": y.ticks(),
    }

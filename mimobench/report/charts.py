"""The geometry of the site's charts, which are SVG."""

import math
import re
from dataclasses import dataclass
from typing import Any

from mimobench import text
from mimobench.leaderboard.board import Board
from mimobench.leaderboard.ranking import competes, family, is_learned
from mimobench.report import cells
from mimobench.report.point_names import Box, place_labels
from mimobench.report.styles import LANDMARKS, featured, quoted_style, styles_for
from mimobench.scoring.results import wording

WIDTH = 640
HEIGHT = 460
LEFT = 76
RIGHT = 620
TOP = 14
BOTTOM = 400
_LOWEST_RATE = 1e-6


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

    def decades(self) -> list[tuple[float, str]]:
        return [
            (self(power), f"1e{power}" if power else "1")
            for power in range(math.ceil(self.low), math.floor(self.high) + 1)
        ]


def curves_chart(board: Board) -> dict[str, Any]:
    results = [row.result for row in board.rows]
    measure = board.sample.goal.measure
    curves = [
        {point.snr_db: estimate for point in result.points if (estimate := point.estimate(measure))}
        for result in results
    ]
    grid = board.sample.recipe.snr_db
    shown = featured(results)
    linear = measure.higher_is_better
    x = Scale(grid[0] - 0.3, grid[-1] + 0.3, LEFT, RIGHT)
    scaled = [curve for curve, result in zip(curves, results, strict=True) if result in shown]
    lowest = min(
        [board.sample.target, *(estimate.value or estimate.high for curve in scaled for estimate in curve.values())]
    )
    y = (
        Scale(math.floor(10 * lowest) / 10, 1, BOTTOM, TOP)
        if linear
        else Scale(math.floor(math.log10(max(lowest, _LOWEST_RATE))), 0, BOTTOM, TOP)
    )

    def at(snr_db: float, value: float) -> tuple[float, float]:
        return x(snr_db), y(max(value if linear else math.log10(value or _LOWEST_RATE), y.low))

    series = []
    for result, curve, style in zip(results, curves, styles_for(results), strict=True):
        seen = {snr_db: estimate for snr_db, estimate in curve.items() if estimate.value or linear}
        series.append(
            {
                "label": result.label,
                "style": style,
                "shown": result in shown,
                "marks": [
                    (*at(snr_db, e.value), f"{wording.figure(e, measure)} at {snr_db:g} dB")
                    for snr_db, e in seen.items()
                ],
                "band": [at(snr_db, e.high) for snr_db, e in seen.items()]
                + [at(snr_db, e.low) for snr_db, e in reversed(seen.items())],
                "bounds": [at(snr_db, e.high) for snr_db, e in curve.items() if snr_db not in seen][:1],
            }
        )
    for index, quoted in enumerate(board.quoted):
        inside = [
            (snr_db, value)
            for snr_db, value in sorted(quoted.curve.items())
            if x.low <= snr_db <= x.high and value >= 10**y.low
        ]
        marks = [(*at(snr_db, value), f"{text.rate(value)} at {snr_db:g} dB") for snr_db, value in inside]
        series.append(
            {"label": f"published: {quoted.detector}", "style": quoted_style(index), "hollow": True, "marks": marks}
        )
    return {
        "series": series,
        "x_ticks": x.ticks(),
        "y_ticks": y.ticks() if linear else y.decades(),
        "target": at(0, board.sample.target)[1],
    }


def cost_chart(board: Board) -> dict[str, Any] | None:
    """SNR at the target against multiplications for each family's best row, and those that nothing cheaper beats."""
    rows = {
        family(row.result): (math.log10(row.multiplications), row.result.crossing.snr_db, row)
        for row in reversed(board.rows)
        if competes(row.result)
        and row.multiplications
        and row.basis != "incomplete"
        and row.result.crossing
        and row.result.crossing.found
    }
    if not rows:
        return None
    costs, needs, _ = zip(*rows.values(), strict=True)
    margin = 0.06 * (max(needs) - min(needs)) + 0.1
    x = Scale(min(costs) - 0.4, max(costs) + 0.6, LEFT, RIGHT)
    y = Scale(min(needs) - margin, max(needs) + margin, BOTTOM, TOP)
    front: list[tuple[float, float]] = []
    points: list[dict[str, Any]] = []
    for name, (cost, need, row) in sorted(rows.items(), key=lambda entry: (*entry[1][:2], entry[0])):
        if leads := bool(row.rank and (not front or y(need) > front[-1][1])):
            front += [*([(x(cost), front[-1][1])] if front else []), (x(cost), y(need))]
        note = f"{cells.label(row)}: {need:.2f} dB, {text.amount(row.multiplications)}"
        name = re.sub(r"(?<=[\[,])(\w)\w+=", r"\1=", name) + (" *" if row.result.weights.get("trained_for") else "")
        points.append(
            {
                "x": x(cost),
                "y": y(need),
                "name": name,
                "note": note,
                "leads": leads,
                "learned": is_learned(row.result),
                "hollow": not row.rank,
            }
        )
    front += [(RIGHT, front[-1][1])] if front else []
    points.sort(key=lambda point: (not point["leads"], point["name"].removesuffix(" *") not in LANDMARKS, -point["y"]))
    names = [((point["x"], point["y"]), point["name"]) for point in points]
    labels = place_labels(names, front, Box(LEFT, 0, WIDTH, BOTTOM))
    return {
        "points": [point | {"label": label} for point, label in zip(points, labels, strict=True)],
        "front": front,
        "x_ticks": x.decades(),
        "y_ticks": y.ticks(),
    }

"""The geometry of the site's charts, which are inline SVG."""

import math
from dataclasses import dataclass
from typing import Any

from mimobench.leaderboard.board import Board
from mimobench.leaderboard.ranking import base_name, competes
from mimobench.report import wording
from mimobench.report.figures import LOWEST_SER
from mimobench.report.styles import is_built_in, quoted_style, styles_for

WIDTH, HEIGHT = 640, 460
LEFT, RIGHT, TOP, BOTTOM = 76, 620, 14, 400
_SHOWN_AT_FIRST = ("ml", "bound", "ep", "kbest", "channelnet-mlp", "channelnet-conv", "oampnet", "mmse")


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return round(self.start + (self.end - self.start) * (value - self.low) / (self.high - self.low), 1)

    def ticks(self, most: int = 9) -> list[float]:
        step = next(step for step in (0.5, 1, 2, 5, 10, 20, 50, 100) if (self.high - self.low) / step <= most)
        return [index * step for index in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


def _decades(scale: Scale) -> list[tuple[float, str]]:
    return [(scale(power), f"1e{power}" if power else "1") for power in range(int(scale.low), int(scale.high) + 1)]


def curves_chart(board: Board) -> dict[str, Any]:
    results = [row.result for row in board.rows]
    grid = [snr_db for result in results for snr_db in result.counts] or [0.0]
    rates = [point.ser or point.ser_high for result in results for point in result.points] + [board.target_ser]
    x = Scale(min(grid) - 0.3, max(grid) + 0.3, LEFT, RIGHT)
    y = Scale(math.floor(math.log10(max(min(rates), LOWEST_SER))), 0, BOTTOM, TOP)

    def at(snr_db: float, rate: float) -> tuple[float, float]:
        return x(snr_db), y(max(math.log10(rate), y.low))

    series = []
    for result, style in zip(results, styles_for(results), strict=True):
        seen = [point for point in result.points if point.ser]
        series.append(
            {
                "label": result.label,
                "style": style,
                "shown": not result.record.get("csi_aware")
                and (base_name(result) in _SHOWN_AT_FIRST or not is_built_in(result)),
                "marks": [(*at(p.snr_db, p.ser), f"{wording.rate(p.ser)} at {p.snr_db:g} dB") for p in seen],
                "band": [at(p.snr_db, p.ser_high) for p in seen]
                + [at(p.snr_db, p.ser_low or LOWEST_SER) for p in seen[::-1]],
                "bounds": [at(p.snr_db, p.ser_high) for p in result.points if not p.ser],
            }
        )
    for index, (quoted, _) in enumerate(board.quoted):
        marks = [
            (*at(snr_db, ser), f"{wording.rate(ser)} at {snr_db:g} dB") for snr_db, ser in sorted(quoted.curve.items())
        ]
        series.append(
            {"label": f"published: {quoted.detector}", "style": quoted_style(index), "hollow": True, "marks": marks}
        )
    return {
        "series": series,
        "x_ticks": [(x(tick), f"{tick:g}") for tick in x.ticks()],
        "y_ticks": _decades(y),
        "target": y(math.log10(board.target_ser)),
    }


def cost_chart(board: Board) -> dict[str, Any] | None:
    """SNR at the target against multiplications, with the front of those that nothing cheaper beats."""
    styles = styles_for([row.result for row in board.rows])
    entries = [
        (math.log10(row.multiplications), row.result.crossing.snr_db, row.label, style)
        for row, style in zip(board.rows, styles, strict=True)
        if competes(row.result) and row.multiplications and row.result.crossing and row.result.crossing.found
    ]
    if not entries:
        return None
    costs, needs = [entry[0] for entry in entries], [entry[1] for entry in entries]
    x = Scale(math.floor(min(costs)), math.floor(max(costs)) + 1, LEFT, RIGHT)
    y = Scale(min(needs) - 0.5, max(needs) + 0.5, BOTTOM, TOP)
    front: list[tuple[float, float]] = []
    for cost, need, _, _ in sorted(entries):
        if not front or y(need) > front[-1][1]:
            front += [*([(x(cost), front[-1][1])] if front else []), (x(cost), y(need))]
    points = [
        {
            "x": x(cost),
            "y": y(need),
            "label": label,
            "style": style,
            "note": f"{need:.2f} dB, {wording.amount(10**cost)}",
        }
        for cost, need, label, style in entries
    ]
    return {
        "points": points,
        "front": front,
        "x_ticks": _decades(x),
        "y_ticks": [(y(tick), f"{tick:g}") for tick in y.ticks()],
    }

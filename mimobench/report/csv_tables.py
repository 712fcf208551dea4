"""The leaderboards and the curves as CSV."""

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from mimobench.leaderboard.board import Board
from mimobench.report.escaping import spreadsheet


def _table(rows: Iterable[dict[str, Any]]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.5g}" if math.isfinite(value) else str(value)
        return spreadsheet(value) if isinstance(value, str) else "" if value is None else str(value)

    rows, text = list(rows), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([*map(list, rows[:1]), *([cell(value) for value in row.values()] for row in rows)])
    return text.getvalue()


def standings_csv(boards: list[Board]) -> str:
    return _table(
        {
            "dataset": board.name,
            "rank": row.rank,
            "detector": row.label,
            "target_ser": board.target_ser,
            "snr_at_target_db": crossing and crossing.snr_db,
            "snr_at_target_low": crossing and crossing.low,
            "snr_at_target_high": crossing and crossing.high,
            "gap_db": row.gap.value and round(row.gap.value, 3),
            "gap_to": None if row.gap.value is None else "bound" if row.gap.text.endswith("*") else "ml",
            "gap_is_lower_bound": None if row.gap.value is None else row.gap.text.startswith(">"),
            "multiplications": row.multiplications,
            "speed_relative_to_mmse": row.speed,
            "parameters": row.parameters,
            "needs_noise_var": row.needs_noise_var.strip("-"),
            "most_vectors": max(point.vectors for point in row.result.points),
            "training": row.training.strip("-"),
            "command": row.command,
        }
        for board in boards
        for row in board.rows
        for crossing in [row.result.crossing]
    )


def curves_csv(boards: list[Board]) -> str:
    return _table(
        asdict(point) | {"dataset": board.name, "detector": row.result.label}
        for board in boards
        for row in board.rows
        for point in row.result.points
    )

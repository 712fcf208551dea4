"""The leaderboards and the curves as CSV."""

import csv
import io
import math
from collections.abc import Iterable
from typing import Any

from mimobench.leaderboard.board import Board, Row
from mimobench.report import cells, columns, commands
from mimobench.report.escaping import spreadsheet


def _table(rows: Iterable[dict[str, Any]]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.5g}" if math.isfinite(value) else str(value)
        return spreadsheet(value) if isinstance(value, str) else "" if value is None else str(value)

    rows = list(rows)
    text = io.StringIO()
    keys = list(dict.fromkeys(key for row in rows for key, value in row.items() if not isinstance(value, list)))
    csv.writer(text, lineterminator="\n").writerows([keys, *([cell(row.get(key)) for key in keys] for row in rows)])
    return text.getvalue()


def standings_csv(boards: list[Board]) -> str:
    return _table(_standing(board, row) for board in boards for row in board.rows)


def _standing(board: Board, row: Row) -> dict[str, Any]:
    result = row.result
    rank = row.rank
    gap = row.gap
    room = board.room
    crossing = result.crossing if result.crossing and not result.crossing.too_few else None
    return {
        "dataset": cells.title(board),
        "rank": rank and rank.place,
        "detector": columns.label(row),
        "target_ser": result.target if result.measure == "ser" else None,
        "snr_at_target_db": crossing and crossing.snr_db,
        "snr_at_target_low": crossing and crossing.low,
        "snr_at_target_high": crossing and crossing.high,
        "gap_db": gap and round(gap.value, 3) + 0.0,
        "gap_to": gap and board.best and ("ml" if board.best_is_ml else board.best.result.detector),
        "gap_is_lower_bound": gap and False,
        "multiplications": row.cost and row.cost.alone,
        "speed_relative_to_mmse": row.speed,
        "parameters": result.metadata.detector.parameter_count,
        "needs_noise_var": columns.needs_noise_var(row),
        "most_vectors": max(point.vectors for point in result.points),
        "training": columns.training(row),
        "command": commands.command_of(row),
        "rank_low": rank and rank.low,
        "rank_high": rank and rank.high,
        "status": columns.status(row),
        "provisional": result.provisional and str(result.provisional),
        "measure": result.measure,
        "target": result.target,
        "gap_low": gap and round(gap.low, 3) + 0.0,
        "gap_high": gap and round(gap.high, 3) + 0.0,
        "gap_to_is_ml": gap and board.best_is_ml,
        "multiplications_basis": row.basis,
        "compiled": row.speed and row.compiled,
        "room_db": room and round(room.value if math.isfinite(room.value) else room.low, 3) + 0.0,
        "room_is_lower_bound": room and not math.isfinite(room.value),
        "decoder_llr_scale": result.scale_at_target,
        "can_be_run_again": result.can_be_run_again,
        "passes": result.most_passes,
        "estimator": result.estimator,
        "room_to": room and board.limit and board.limit.label,
        "channel_multiplications": row.cost and row.cost.for_channel,
        "vector_multiplications": row.cost and row.cost.for_vector,
        "cost": row.multiplications,
        "slot_ms": row.slot_ms,
        "solved": board.solved,
        "headline": row is board.headline,
    }


def curves_csv(boards: list[Board]) -> str:
    return _table(
        point.as_dict()
        | {
            "dataset": cells.title(board),
            "detector": columns.label(row),
            "measure": row.result.measure,
            "target": row.result.target,
        }
        for board in boards
        for row in board.rows
        for point in row.result.points
    )

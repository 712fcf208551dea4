"""The numbers that a figure or a table shows, as CSV."""

import csv
import io
from collections.abc import Sequence
from typing import Any

from mimobench.report.curves import Panel
from mimobench.report.escaping import spreadsheet


def numbers_csv(panels: Sequence[Panel]) -> str:
    """A row for each point. The columns are named as the JSON keys are, and an open end is inf or -inf."""
    rows = [row for panel in panels for row in _rows(panel)]
    columns = dict.fromkeys(["label", "detector", "dataset", *(key for row in rows for key in row)])
    text = io.StringIO()
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _rows(panel: Panel) -> list[dict[str, Any]]:
    x_key = panel.quantity.key if panel.quantity else panel.snr_key
    y_keys = ("snr_at_target_db", "snr_at_target_low", "snr_at_target_high")
    if panel.measure:
        y_keys = (panel.measure.name, f"{panel.measure.name}_low", f"{panel.measure.name}_high")
    rows = []
    for curve in panel.curves:
        for x, estimate in curve.points.items():
            result = curve.sources[x]
            names = {"label": curve.label, "detector": result.detector, "dataset": result.dataset}
            row: dict[str, Any] = {x_key: f"{x:.12g}"}
            row |= dict(zip(y_keys, map(float, estimate), strict=True))
            row |= {key: spreadsheet(text) for key, text in names.items()}
            rows.append(row | {"digest": result.digest})
    return rows

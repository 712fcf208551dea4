"""Results as a notebook shows them, and as a table for pandas."""

from collections.abc import Iterable
from html import escape

import pyarrow as pa

from mimobench.report import wording
from mimobench.report.terminal import by_dataset, remarks, side_by_side
from mimobench.scoring.result import Result


def to_table(results: Result | Iterable[Result]) -> pa.Table:
    """A row for each detector and SNR point, with the keys of `--json` as columns. `.to_pandas()` makes a DataFrame."""
    rows = [row for result in ([results] if isinstance(results, Result) else results) for row in result.rows()]
    return pa.table({key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)})


def as_html(results: list[Result]) -> str:
    parts = []
    for group in by_dataset(results):
        first, (heading, *rows) = group[0], side_by_side(group)
        values, intervals = zip(*map(wording.needed, group), strict=True)
        rows += [[f"SNR for {wording.target(first.goal)}", *values], ["95% interval", *intervals]]
        caption = f"{first.goal.measure.title} on {first.dataset}: {wording.condition(first.recipe)}"
        lines = [_line(heading, "th"), *(_line(row, "td") for row in rows)]
        parts.append(f"<table><caption>{escape(caption)}</caption>{''.join(lines)}</table>")
        parts += (f"<p>{escape(remark)}</p>" for remark in remarks(group))
    unscored = (result for result in results if not result.counts)
    parts += (f"<p>{escape(r.failure or f'{r.detector} skips {r.dataset}: {r.skipped}')}</p>" for r in unscored)
    # MathJax would otherwise read what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _line(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

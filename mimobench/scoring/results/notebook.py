"""Results as a notebook shows them."""

from collections.abc import Sequence
from html import escape

from mimobench.scoring.results import wording
from mimobench.scoring.results.comparison import by_dataset, remarks, side_by_side
from mimobench.scoring.results.curve import Curve


def as_html(results: Sequence[Curve]) -> str:
    parts = []
    for group in by_dataset(results):
        first = group[0]
        heading, *rows = side_by_side(group)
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

"""A panel's curves as a LaTeX table."""

import re
from collections.abc import Sequence

from mimobench.report import escaping
from mimobench.report.conditions import differing, spec_of
from mimobench.report.curves import Curve, Panel
from mimobench.scoring.measures.base import Estimate, Measure
from mimobench.scoring.results import wording
from mimobench.text import amount, rate

_ABSENT = "--"
# How many columns of figures fit beside the first, at 8 points in IEEE's column and page.
_MOST_IN_A_COLUMN = 4
_MOST_IN_A_PAGE = 9
_FIRST_LETTER_BEYOND_LATIN = "\u0250"


def latex_tables(panels: Sequence[Panel], name: str, size: str, cite: bool, caption: str | None = None) -> str:
    """Their labels are tab:NAME, with a number if there are several."""
    label = "tab:" + re.sub(r"[^A-Za-z0-9_.-]+", "-", name)
    lines = [r"% Written by mimobench. Needs \usepackage{array,booktabs}."]
    for number, panel in enumerate(panels, 1):
        lines += _table(panel, label if len(panels) == 1 else f"{label}-{number}", size, cite, caption)
    if max("".join(lines)) >= _FIRST_LETTER_BEYOND_LATIN:
        lines.insert(1, "% It has letters that pdfLaTeX lacks: use XeLaTeX or LuaLaTeX, with a font that has them.")
    return "\n".join([*lines, ""])


def _table(panel: Panel, label: str, size: str, cite: bool, caption: str | None) -> list[str]:
    head, *rows = _cells(panel, _MOST_IN_A_COLUMN if size == "column" else _MOST_IN_A_PAGE)
    cited = dict.fromkeys(map(wording.citation, panel.results)) if cite else ()
    sentences = [escaping.latex(caption.rstrip(".")) if caption else _caption(panel), *map(escaping.latex, cited)]
    kind = "table" if size == "column" and len(head) <= 1 + _MOST_IN_A_COLUMN else "table*"
    width = r"\dimexpr\linewidth/" + str(len(head)) + r"-2\tabcolsep\relax"
    first = rf">{{\raggedright\arraybackslash}}b{{{width}}}"
    others = rf"*{{{len(head) - 1}}}{{>{{\raggedleft\arraybackslash}}b{{{width}}}}}"
    return [
        rf"\begin{{{kind}}}",
        r"\centering\footnotesize\setlength{\tabcolsep}{2pt}",
        rf"\caption{{{'. '.join(sentences)}.}}",
        rf"\label{{{label}}}",
        rf"\begin{{tabular}}{{{first}{others}}}",
        r"\toprule",
        " & ".join(head) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\end{{{kind}}}",
    ]


def _y_title(panel: Panel) -> str:
    return escaping.powers_of_ten(escaping.latex(panel.y_title))


def _caption(panel: Panel) -> str:
    if panel.title:
        return _y_title(panel) + escaping.latex(f" on {panel.title}: {wording.condition(panel.results[0].recipe)}")
    return "; ".join([_y_title(panel), *map(escaping.latex, panel.descriptions)])


def _cells(panel: Panel, most_columns: int) -> list[list[str]]:
    """A column for each curve, or a row for each where that fits better. The first row is the head."""
    if panel.quantity and panel.quantity.owner == "cost":
        # No two detectors share a cost, so each point gets a row.
        rows = [["Detector", escaping.latex(panel.x_title), _y_title(panel)]]
        for curve in panel.curves:
            rows += [
                [_name_of_point(curve, x), amount(x), _figure(estimate, panel.measure)]
                for x, estimate in curve.points.items()
            ]
        return rows
    rows = [[escaping.latex(panel.x_title), *(_breakable(curve.label) for curve in panel.curves)]]
    for x in panel.places:
        place = _breakable(panel.name_of_place(x)) if panel.quantity and panel.quantity.ticks else _number(x)
        rows.append([place, *(_figure(curve.points.get(x), panel.measure) for curve in panel.curves)])
    if len(panel.curves) > max(most_columns, len(panel.places)):
        return [list(column) for column in zip(*rows, strict=True)]
    return rows


def _name_of_point(curve: Curve, x: float) -> str:
    varying = differing([spec_of(result).parameters for result in curve.sources.values()])
    own = spec_of(curve.sources[x]).parameters
    return _breakable(", ".join([curve.label, *(f"{key} = {own[key]}" for key in varying if key in own)]))


def _breakable(name: str) -> str:
    """A name with parameters has no spaces, and would run into the next column."""
    escaped = escaping.latex(name)
    if "[" not in name:
        return escaped
    return re.sub(r"(?=\{\[\})|(?<=[,=])(?! )", lambda match: r"\allowbreak{}", escaped)


def _number(value: float) -> str:
    return _with_minus(f"{round(value, 3):g}")


def _with_minus(number: str) -> str:
    return number.replace("-", "$-$", 1) if number.startswith("-") else number


def _figure(estimate: Estimate | None, measure: Measure | None) -> str:
    """With no errors, the upper bound."""
    if estimate is None:
        return _ABSENT
    if measure is None:
        return _with_minus(f"{estimate.value:.2f}")
    if measure.higher_is_better:
        return f"{estimate.value:.4f}"
    return f"${_share(estimate.value, 2)}$" if estimate.value else f"${{<}}{_share(estimate.high, 1)}$"


def _share(value: float, digits: int) -> str:
    mantissa, exponent = rate(value, digits).split("e")
    if int(exponent) >= -1:
        return f"{value:.{digits - int(exponent)}f}"
    return rf"{mantissa}{{\times}}10^{{{exponent}}}"

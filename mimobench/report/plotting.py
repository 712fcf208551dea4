"""Figures and LaTeX tables of chosen results, for a paper."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, local_path, refuse_overwrite, write_bytes
from mimobench.report import escaping
from mimobench.report.curves import Names, Panel, Sources, choose, panels_of
from mimobench.scoring.measures.base import Estimate
from mimobench.scoring.results import wording
from mimobench.text import ABSENT

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def require_plottable(path: Path, force: bool) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".tex"):
        raise MimobenchError(
            f"cannot tell a figure's format from the name {path}; end it in .png or .pdf, or .svg, or .tex for a table"
        )
    refuse_overwrite(path, force)


def plot(
    results: Sources,
    output: PathLike | None = None,
    *,
    detectors: Names = None,
    labels: Mapping[str, str] | None = None,
    published: Names = None,
    dataset: str | None = None,
    measure: str | None = None,
    x: str = "snr",
    snr: float | None = None,
    size: str = "screen",
    cite: bool = False,
    force: bool = False,
) -> "Figure":
    """Draw results, result files or folders of them, and return the figure.

    `output` is .pdf, .svg or .png, or .tex for a table of the same curves.
    `detectors` picks and orders the curves, `labels` renames them, and `published` adds rows of the leaderboards.
    `x` is "snr", "ebn0", or a field of the recipes such as "tx". Against a field, each dataset gives one point: its
    figure at `snr`, or else the SNR that its target needs. `size` is "screen", or IEEE's "column" or "page".
    `cite` adds a line with each set's name, version and digest.
    """
    from mimobench.report import figures

    if size not in figures.SIZES:
        raise unknown_name("size", size, figures.SIZES)
    path = local_path(output) if output else None
    if path:
        require_plottable(path, force)
    panels = panels_of(choose(results, detectors, published, dataset), labels or {}, measure, x, snr)
    figure = figures.draw(panels, size, cite)
    if path and (kind := path.suffix[1:].lower()) == "tex":
        write_bytes(path, "\n".join(_latex(panel, size, cite) for panel in panels).encode())
    elif path:
        write_bytes(path, figures.encode(figure, kind, figures.SIZES[size].dpi))
    return figure


def _latex(panel: Panel, size: str, cite: bool) -> str:
    """A row for each point of the x axis and a column for each curve."""

    def cell(estimate: Estimate | None) -> str:
        if panel.measure:
            return wording.figure(estimate, panel.measure)
        return f"{estimate.value:.2f}" if estimate else ABSENT

    def line(cells: list[str]) -> str:
        return " & ".join(map(escaping.latex, cells)) + r" \\"

    places = sorted({x for curve in panel.curves for x in curve.points})
    rows = [line([f"{x:.4g}", *(cell(curve.points.get(x)) for curve in panel.curves)]) for x in places]
    caption = "; ".join([panel.y_title, *panel.descriptions])
    if panel.title:
        caption = f"{panel.y_title} on {panel.title}: {wording.condition(panel.results[0].recipe)}"
    cited = dict.fromkeys(map(wording.citation, panel.results)) if cite else ()
    kind = "table" if size == "column" else "table*"
    width = r"\dimexpr\linewidth/" + str(len(panel.curves) + 1) + r"-2\tabcolsep\relax"
    return "\n".join(
        [
            r"% Written by `mimobench plot`. Needs \usepackage{array,booktabs}.",
            rf"\begin{{{kind}}}",
            r"\centering\footnotesize",
            rf"\caption{{{escaping.latex('. '.join([caption, *cited]))}.}}",
            rf"\begin{{tabular}}{{*{{{len(panel.curves) + 1}}}{{>{{\raggedleft\arraybackslash}}b{{{width}}}}}}}",
            *(
                r"\toprule",
                line([panel.x_title, *(curve.label for curve in panel.curves)]),
                r"\midrule",
                *rows,
                r"\bottomrule",
            ),
            *(r"\end{tabular}", rf"\end{{{kind}}}", ""),
        ]
    )

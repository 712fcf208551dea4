"""Draw curves with their interval bands."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mimobench.report.curves import Curve, Panel
from mimobench.scoring.results import wording
from mimobench.text import printable

LOWEST_RATE = 1e-6
# No dates or versions, so that the same results give the same bytes.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "svg": {"Date": None, "Creator": None},
}


class Size(NamedTuple):
    width: float  # in inches
    height: float
    points: float
    font: str
    dpi: int


# IEEE's column and page, with 8-point text in a Times that matplotlib ships.
SIZES = {
    "screen": Size(9.5, 4.6, 10, "DejaVu Sans", 110),
    "column": Size(3.5, 2.6, 8, "STIXGeneral", 600),
    "page": Size(7.16, 3.0, 8, "STIXGeneral", 600),
}


class Picture(Figure):
    """Shows in a notebook without pyplot, and saves with fonts that publishers accept."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "mimobench"}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return encode(self, "png", 150 if self.get_figwidth() < 8 else 100)


def encode(figure: Figure, kind: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=_METADATA[kind])
    return buffer.getvalue()


def draw(panels: Sequence[Panel], size: str = "screen", cite: bool = False) -> Figure:
    look = SIZES[size]
    fonts = {
        "font.size": look.points,
        "font.family": look.font,
        "mathtext.fontset": "dejavusans" if size == "screen" else "stix",
    }
    # A column has no room beside the axes, so its legend goes below them.
    lines = max(sum(map(len, _legend_lines(panel, size))) + 1 for panel in panels)
    columns = 2 if size == "column" and all(len(curve.label) <= 22 for panel in panels for curve in panel.curves) else 1
    legend = lines / columns * 1.5 * look.points / 72
    height = look.height + legend if size == "column" else max(look.height, 0.8 + legend)
    with matplotlib.rc_context(fonts):  # type: ignore[arg-type]
        figure = Picture(figsize=(look.width, height * len(panels)), layout="constrained")
        for axes, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
            _panel(axes, panel, size, columns, titled=size == "screen" or len(panels) > 1)
        if cite:
            cited = dict.fromkeys(wording.citation(result) for panel in panels for result in panel.results)
            text = "\n".join(textwrap.fill(printable(line), int(look.width * 160 / look.points)) for line in cited)
            figure.supxlabel(text, fontsize=look.points - 1, parse_math=False)
        # Ticks are made on the first draw, and must be made under these fonts.
        figure.draw_without_rendering()
    return figure


def _legend_lines(panel: Panel, size: str) -> list[list[str]]:
    return [
        textwrap.wrap(printable(curve.label)[:200], 58 if size == "column" else 40) or [""] for curve in panel.curves
    ]


def _panel(axes: Any, panel: Panel, size: str, columns: int, titled: bool) -> None:
    logarithmic = panel.measure is not None and not panel.measure.higher_is_better
    scale = SIZES[size].points / 10
    entries = [
        (_curve(axes, curve, logarithmic, scale), "\n".join(lines))
        for curve, lines in zip(panel.curves, _legend_lines(panel, size), strict=True)
    ]
    if logarithmic:
        axes.set_yscale("log")
        axes.set_ylim(max(axes.get_ylim()[0], LOWEST_RATE / 1.5), min(axes.get_ylim()[1], 1.2))
        if any(not estimate.value for curve in panel.curves for estimate in curve.points.values()):
            entries.append(
                (axes.plot([], [], "v", color="k", fillstyle="none", ms=5 * scale)[0], "no errors: upper bound")
            )
    if panel.target:
        axes.axhline(panel.target, color="k", lw=0.7 * scale, alpha=0.5)
    axes.set(xlabel=panel.x_title, ylabel=panel.y_title)
    if all(float(x).is_integer() for curve in panel.curves for x in curve.points):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 4, 5, 10]))
    # Only its maker's words say what a link of one's own is, so they stand at every size.
    title = "; ".join(panel.descriptions)
    if titled and panel.title and size == "screen":
        title = f"{panel.title}\n{wording.condition(panel.results[0].recipe)}"
    elif titled and panel.title:
        title = f"{panel.title}\n{title}".strip()
    if title:
        axes.set_title("\n".join(map(printable, title.split("\n", 1))), parse_math=False, fontsize="medium")
    axes.grid(alpha=0.25)
    below = {"loc": "upper center", "bbox_to_anchor": (0.44, -0.19), "ncols": columns, "columnspacing": 1}
    place = (
        below
        if size == "column"
        else {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": 8.5 if size == "screen" else None}
    )
    legend = axes.legend(
        [line for line, _ in entries], ["x"] * len(entries), frameon=False, handlelength=3.2, labelspacing=0.35, **place
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)


def _curve(axes: Any, curve: Curve, logarithmic: bool, scale: float) -> Any:
    style = curve.style
    seen = {x: estimate for x, estimate in curve.points.items() if estimate.value or not logarithmic}
    values, lows, highs = zip(*seen.values(), strict=True) if seen else ((), (), ())
    axes.fill_between(list(seen), lows, highs, color=style.colour, alpha=0.13, lw=0)
    dashes = (0, style.dashes) if style.dashes else "-"
    (line,) = axes.plot(
        list(seen), values, color=style.colour, ls=dashes, marker=style.marker, ms=4 * scale, lw=1.3 * scale
    )
    # Later points with no errors say no more than the first.
    for x in [x for x in curve.points if x not in seen][:1]:
        axes.plot([x], [curve.points[x].high], "v", color=style.colour, fillstyle="none", ms=5 * scale)
    return line

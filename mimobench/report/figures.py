"""Draw curves with their interval bands."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from mimobench.report.curves import Curve, Panel
from mimobench.report.escaping import powers_of_ten
from mimobench.report.fonts import families_for, without_glyph_warnings
from mimobench.scoring.results import wording
from mimobench.text import amount, printable

LOWEST_RATE = 1e-6
_MOST_TICKS = 10
# Places that span this factor get a logarithmic axis.
_WIDE_SPAN = 16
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


class Marks(NamedTuple):
    """What is drawn besides the curves."""

    bands: bool = True
    target_line: bool = True
    zero_marks: bool = True


_EVERY_MARK = Marks()


class Picture(Figure):
    """Shows in a notebook without pyplot, and saves with fonts that publishers accept."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with (
            matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "mimobench"}),
            without_glyph_warnings(),
        ):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return encode(self, "png", 150 if self.get_figwidth() < 8 else 100)


def encode(figure: Figure, kind: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=_METADATA[kind])
    return buffer.getvalue()


def draw(panels: Sequence[Panel], size: str = "screen", cite: bool = False, marks: Marks = _EVERY_MARK) -> Figure:
    look = SIZES[size]
    texts = [text for panel in panels for text in _texts(panel, cite or size == "screen" or len(panels) > 1)]
    fonts = {
        "font.size": look.points,
        "font.family": families_for(look.font, texts),
        "mathtext.fontset": "dejavusans" if size == "screen" else "stix",
    }
    # A column has no room beside the axes, so its legend goes below them.
    lines = max(sum(map(len, _legend_lines(panel, size))) + 1 for panel in panels)
    columns = 2 if size == "column" and all(len(curve.label) <= 22 for panel in panels for curve in panel.curves) else 1
    legend = lines / columns * 1.5 * look.points / 72
    height = look.height + legend if size == "column" else max(look.height, 0.8 + legend)
    with matplotlib.rc_context(fonts), without_glyph_warnings():  # type: ignore[arg-type]
        figure = Picture(figsize=(look.width, height * len(panels)), layout="constrained")
        for axes, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
            _panel(axes, panel, size, columns, marks, titled=size == "screen" or len(panels) > 1)
        if cite:
            cited = dict.fromkeys(wording.citation(result) for panel in panels for result in panel.results)
            text = "\n".join(textwrap.fill(printable(line), int(look.width * 160 / look.points)) for line in cited)
            figure.supxlabel(text, fontsize=look.points - 1, parse_math=False)
        # Ticks are made on the first draw, and must be made under these fonts.
        figure.draw_without_rendering()
    return figure


def _texts(panel: Panel, with_datasets: bool) -> list[str]:
    """Those that a user may have worded."""
    texts = [panel.x_title, *panel.descriptions, *(curve.label for curve in panel.curves)]
    texts += map(panel.name_of_place, panel.places)
    if with_datasets:
        texts += [result.dataset for result in panel.results]
    return list(map(printable, texts))


def _legend_lines(panel: Panel, size: str) -> list[list[str]]:
    return [
        textwrap.wrap(printable(curve.label)[:200], 58 if size == "column" else 40) or [""] for curve in panel.curves
    ]


def _panel(axes: Any, panel: Panel, size: str, columns: int, marks: Marks, titled: bool) -> None:
    logarithmic = panel.measure is not None and not panel.measure.higher_is_better
    scale = SIZES[size].points / 10
    entries = [
        (_curve(axes, curve, logarithmic, scale, marks), "\n".join(lines))
        for curve, lines in zip(panel.curves, _legend_lines(panel, size), strict=True)
    ]
    if logarithmic:
        axes.set_yscale("log")
        # The band of a point with few errors reaches far down, and must not squeeze the curves.
        drawn = [estimate.value or estimate.high for curve in panel.curves for estimate in curve.points.values()]
        lowest = min([*drawn, panel.target or 1]) / 4
        axes.set_ylim(max(axes.get_ylim()[0], lowest, LOWEST_RATE / 1.5), min(axes.get_ylim()[1], 1.2))
        if marks.zero_marks and any(not estimate.value for curve in panel.curves for estimate in curve.points.values()):
            entries.append(
                (axes.plot([], [], "v", color="k", fillstyle="none", ms=5 * scale)[0], "no errors: upper bound")
            )
    if panel.target and marks.target_line:
        axes.axhline(panel.target, color="k", lw=0.7 * scale, alpha=0.5)
    axes.set(xlabel=panel.x_title, ylabel=powers_of_ten(panel.y_title))
    _scale_x(axes, panel)
    # Only its maker's words say what a link of one's own is, so they stand at every size.
    title = "; ".join(panel.descriptions)
    if titled and panel.title and size == "screen":
        title = f"{panel.title}\n{wording.condition(panel.results[0].recipe)}"
    elif titled and panel.title:
        title = f"{panel.title}\n{title}".strip()
    if title:
        axes.set_title("\n".join(map(printable, title.split("\n", 1))), parse_math=False, fontsize="medium")
    axes.grid(alpha=0.25)
    drop = 0.45 if panel.quantity and panel.quantity.ticks else 0.19  # slanted names take more room
    below = {"loc": "upper center", "bbox_to_anchor": (0.44, -drop), "ncols": columns, "columnspacing": 1}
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


def _scale_x(axes: Any, panel: Panel) -> None:
    places = panel.places
    quantity = panel.quantity
    if quantity and places and quantity.owner == "cost":
        axes.set_xscale("log")
        if places[-1] < _WIDE_SPAN * places[0]:
            # Within a decade or so, matplotlib's own labels run into each other.
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter(lambda value, _: amount(value) if value >= 1000 else f"{value:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
    elif quantity and places and (quantity.ticks or len(places) <= _MOST_TICKS):
        if places[0] > 0 and places[-1] >= _WIDE_SPAN * places[0] and not quantity.ticks:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        slanted = {"rotation": 20, "ha": "right", "rotation_mode": "anchor"} if quantity.ticks else {}
        axes.set_xticks(places, [printable(panel.name_of_place(x)) for x in places], parse_math=False, **slanted)
    elif all(float(x).is_integer() for x in places):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 4, 5, 10]))


def _open_end(axes: Any, x: float, value: float, direction: float, colour: str, scale: float) -> None:
    """An arrow, for an interval that runs past the points that were scored."""
    arrow = {"arrowstyle": "<-", "color": colour, "alpha": 0.6, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (x, value), (0, 22 * scale * direction), textcoords="offset points", arrowprops=arrow)


def _curve(axes: Any, curve: Curve, logarithmic: bool, scale: float, marks: Marks) -> Any:
    style = curve.style
    seen = {x: estimate for x, estimate in curve.points.items() if estimate.value or not logarithmic}
    values, lows, highs = zip(*seen.values(), strict=True) if seen else ((), (), ())
    if marks.bands:
        for x, estimate in seen.items():
            for end in filter(math.isinf, estimate[1:]):
                _open_end(axes, x, estimate.value, math.copysign(1, end), style.colour, scale)
    lows, highs = (tuple(np.where(np.isinf(ends), values, ends)) for ends in (lows, highs))
    if marks.bands and len(seen) == 1:
        axes.vlines(list(seen), lows, highs, color=style.colour, alpha=0.3, lw=3 * scale)
    elif marks.bands:
        axes.fill_between(list(seen), lows, highs, color=style.colour, alpha=0.13, lw=0)
    (line,) = axes.plot(
        list(seen),
        values,
        color=style.colour,
        ls=(0, style.dashes) if style.dashes else "-",
        marker=style.marker or ("_" if len(seen) == 1 else ""),
        ms=(5.5 if curve.is_prominent else 4) * scale,
        lw=(2.2 if curve.is_prominent else 1.3) * scale,
        zorder=3 if curve.is_prominent else 2,
        fillstyle="none" if curve.is_level else "full",
    )
    # Later points with no errors say no more than the first.
    if marks.zero_marks:
        for x in [x for x in curve.points if x not in seen][:1]:
            axes.plot([x], [curve.points[x].high], "v", color=style.colour, fillstyle="none", ms=5 * scale)
    return line

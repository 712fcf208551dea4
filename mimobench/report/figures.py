"""SER against SNR, with interval bands."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mimobench.errors import MimobenchError
from mimobench.files import PathLike, refuse_overwrite, write_bytes
from mimobench.leaderboard.collection import Quoted
from mimobench.report.styles import Style, quoted_style, styles_for
from mimobench.report.wording import printable
from mimobench.scoring.result import Result

# No dates or versions, so that the same results give the same bytes.
_METADATA = {"png": {"Software": None}, "pdf": {"CreationDate": None, "Creator": None, "Producer": None}}
LOWEST_SER = 1e-6


def require_plottable(path: Path, force: bool) -> None:
    if path.suffix[1:].lower() not in _METADATA:
        raise MimobenchError(f"cannot tell a figure's format from the name {path}; end it in .png or .pdf")
    refuse_overwrite(path, force)


def plot(results: Sequence[Result], output: PathLike, *, force: bool = False) -> None:
    """Draw `results` to a PNG or PDF file, one panel for each dataset."""
    path, panels = Path(output), {result.dataset: [] for result in results if result.counts}  # type: ignore[var-annotated]
    require_plottable(path, force)
    for result in results:
        if result.counts:
            panels[result.dataset].append(result)
    if not panels:
        raise MimobenchError("there is nothing to plot; give results that have points")
    write_bytes(path, encode(draw(panels), path.suffix[1:].lower()))


def encode(figure: Any, kind: str) -> bytes:
    import matplotlib

    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=110, metadata=_METADATA[kind])
    return buffer.getvalue()


def draw(panels: dict[str, list[Result]], quoted: Sequence[Quoted] = ()) -> Any:
    from matplotlib.figure import Figure

    height = max(4.6, 1.2 + 0.2 * (len(quoted) + max(map(len, panels.values()))))
    figure = Figure(figsize=(9.5, height * len(panels)), layout="constrained")
    for axes, (title, results) in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels.items(), strict=True):
        entries = [
            (_curve(axes, result, style), result.label)
            for result, style in zip(results, styles_for(results), strict=True)
        ]
        for index, other in enumerate(quoted):
            style = quoted_style(index)
            (line,) = axes.plot(
                *zip(*sorted(other.curve.items()), strict=True),
                style.marker,
                color=style.colour,
                fillstyle="none",
                ms=8,
            )
            entries.append((line, f"published: {other.detector}"))
        if any(not point.ser for result in results for point in result.points):
            entries.append(
                (axes.plot([], [], marker=r"$\downarrow$", color="k", ls="", ms=8)[0], "no errors: upper bound")
            )
        axes.axhline(results[0].target_ser, color="k", lw=0.7, alpha=0.5)
        axes.set(yscale="log", xlabel="SNR, dB", ylabel="Symbol error rate")
        axes.set_ylim(max(axes.get_ylim()[0], LOWEST_SER / 1.5), min(axes.get_ylim()[1], 1.2))
        axes.set_title(printable(title), parse_math=False)
        axes.grid(alpha=0.25)
        legend = axes.legend(
            [line for line, _ in entries],
            ["x"] * len(entries),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize=8.5,
            handlelength=3.2,
        )
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=printable(label)[:60], parse_math=False)
    return figure


def _curve(axes: Any, result: Result, style: Style) -> Any:
    seen, unseen = ([point for point in result.points if bool(point.ser) == wanted] for wanted in (True, False))
    snr_db = [point.snr_db for point in seen]
    axes.fill_between(
        snr_db, [p.ser_low for p in seen], [p.ser_high for p in seen], color=style.colour, alpha=0.13, lw=0
    )
    dashes = (0, style.dashes) if style.dashes else "-"
    (line,) = axes.plot(snr_db, [p.ser for p in seen], color=style.colour, ls=dashes, marker=style.marker, ms=4, lw=1.3)
    axes.plot(
        [p.snr_db for p in unseen],
        [p.ser_high for p in unseen],
        color=style.colour,
        ls="",
        marker=r"$\downarrow$",
        ms=8,
    )
    return line

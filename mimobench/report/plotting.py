"""Figures and LaTeX tables of chosen results, for a paper."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, local_path, refuse_overwrite, write_bytes, write_text
from mimobench.inspection.complexity import read_complexity
from mimobench.report.curves import Names, Sources, choose, members_of, named_among, panels_of
from mimobench.report.figure_numbers import numbers_csv
from mimobench.report.latex_tables import latex_tables
from mimobench.report.quantities import times_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def require_plottable(path: Path, force: bool, inputs: Iterable[object]) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".tex", ".csv"):
        raise MimobenchError(
            f"cannot tell a figure's format from the name {path}; end it in .png or .pdf, or .svg, or .tex for a "
            "table, or .csv for its numbers"
        )
    refuse_overwrite(path, force, inputs)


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
    highlight: Names = None,
    one_panel: bool = False,
    timings: PathLike | None = None,
    bands: bool = True,
    target_line: bool = True,
    zero_marks: bool = True,
) -> "Figure":
    """Draw results, result files or folders of them, and return the figure.

    `output` is .pdf, .svg or .png, .tex for a table of the same curves, or .csv for their numbers.
    `detectors` picks and orders the curves, `labels` renames them, and `published` adds rows of the leaderboards.
    `highlight` names the curves that stand out, which by default are one's own.
    `x` is "snr", "ebn0", a field of the recipes such as "tx", a detector's parameter, "passes", "code_rate", "dataset",
    "multiplications", "cost", or "time", which is read from the complexity table `timings`. Against any but the first
    two, each result gives one point: its figure at `snr`, or else the SNR that its target needs. Against those two,
    each dataset has its own panel unless `one_panel`. `size` is "screen", or IEEE's "column" or "page".
    `cite` adds a line with each set's name, version and digest. `bands`, `target_line` and `zero_marks` draw the
    intervals, the target, and the upper bound where no error was seen.
    """
    from mimobench.report import figures

    if size not in figures.SIZES:
        raise unknown_name("size", size, figures.SIZES)
    path = local_path(output) if output else None
    if path:
        require_plottable(path, force, [timings, *(results if isinstance(results, list | tuple) else [results])])
    chosen, own = choose(results, detectors, published, dataset, x)
    if highlight is not None:
        own = named_among(highlight, chosen)
    by_name = {member: text for name, text in (labels or {}).items() for member in members_of(name, chosen)}
    times = None if timings is None else times_in(read_complexity(local_path(timings))["rows"], chosen)
    panels = panels_of(chosen, by_name, measure, x, snr, own=own, one_panel=one_panel, times=times)
    figure = figures.draw(panels, size, cite, figures.Marks(bands, target_line, zero_marks))
    if path:
        kind = path.suffix[1:].lower()
        if kind == "tex":
            write_text(path, latex_tables(panels, path.stem, size, cite))
        elif kind == "csv":
            write_text(path, numbers_csv(panels))
        else:
            write_bytes(path, figures.encode(figure, kind, figures.SIZES[size].dpi))
    return figure

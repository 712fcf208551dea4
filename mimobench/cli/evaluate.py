import json
from pathlib import Path
from typing import Any

import click

from mimobench.cli import options


@click.command("evaluate")
@click.option(
    "--detector",
    required=True,
    multiple=True,
    metavar="NAME,...",
    help="Such as ep, ep[iterations=5] or my.py:MyDetector.",
)
@click.option(
    "--dataset", default="rayleigh-64x32-qam16", show_default=True, metavar="NAME|FILE", help="Or a comma list, or all."
)
@click.option("--snr", metavar="LIST", help="Points to score, such as 14,16 or 12:16:2.  [default: all]")
@click.option("--full", is_flag=True, help="Score every channel, with no early stop.")
@options.max_vectors
@click.option(
    "--csi-aware", is_flag=True, help="Add the noise that CSI error causes to the variance that detectors get."
)
@options.workers
@options.as_json
@click.option(
    "--plot", is_flag=False, flag_value="ser.png", metavar="[FILE]", help="Draw the curves to PNG or PDF.  [ser.png]"
)
@options.results_folder
@options.force
def command(detector: tuple[str, ...], as_json: bool, plot: str | None, **arguments: Any) -> int:
    """Score detectors on a dataset.

    A point stops once it has 256 channels and 2,000 wrong vectors. Finished work is reused.
    """
    from mimobench.progress import log
    from mimobench.report import figures
    from mimobench.scoring.evaluate import evaluate

    if plot:
        figures.require_plottable(Path(plot), arguments["force"])
    results = evaluate(list(detector), **arguments)
    show(results, as_json)
    if plot:
        figures.plot(results, plot, force=True)
        log.info("Wrote %s", plot)
    return int(any(result.failure for result in results))


def show(results: list[Any], as_json: bool) -> None:
    from mimobench.report.terminal import report

    click.echo(
        json.dumps([row for result in results for row in result.rows()], indent=1) if as_json else report(results)
    )

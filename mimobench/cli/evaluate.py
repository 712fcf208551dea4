import json
import traceback
from typing import Any

import click

from mimobench.cli import options


@click.command("evaluate")
@click.option(
    "--detector",
    required=True,
    multiple=True,
    metavar="NAME,...",
    help="Such as ep, ep[iterations=5], the sweep ep[iterations=1:8], or my.py:MyDetector.",
)
@click.option(
    "--dataset",
    default="rayleigh-64x32-qam16",
    show_default=True,
    metavar="NAME|FILE",
    help="Or a comma list, or a suite: paper, hard, coded, adc, wide, slot or all.",
)
@click.option(
    "--snr",
    metavar="LIST",
    help="Points to score, such as 14,16 or 12:16:2, or auto for new ones on each waterfall.  [default: all]",
)
@options.goal
@click.option("--full", is_flag=True, help="Score every channel, with no early stop.")
@options.near_target
@options.max_vectors
@options.protocol
@options.per_user
@options.fresh
@click.option("--debug", is_flag=True, help="Run the detector in this process, for breakpoint() and tracebacks.")
@options.workers
@options.as_json
@click.option(
    "--plot",
    is_flag=False,
    flag_value="ser.png",
    metavar="[FILE]",
    help="Draw the curves to PNG, PDF or SVG.  [ser.png]",
)
@options.results_folder
@options.force
def command(detector: tuple[str, ...], as_json: bool, plot: str | None, **arguments: Any) -> int:
    """Score detectors or receivers on a dataset.

    A point stops once it has 256 channels and, for error rates, 2,000 wrong vectors. Finished work is reused.
    """
    from mimobench.errors import MimobenchError
    from mimobench.files import local_path
    from mimobench.progress import log
    from mimobench.report import plotting
    from mimobench.scoring.evaluate import evaluate

    if plot:
        plotting.require_plottable(local_path(plot), arguments["force"], [arguments["dataset"]])
    try:
        results = evaluate(list(detector), **arguments)
    except Exception as error:
        if isinstance(error, MimobenchError) or not arguments["debug"]:
            raise
        traceback.print_exc()
        return 1
    show(results, as_json)
    if plot:
        plotting.plot(results, plot, force=True)
        log.info("Wrote %s", plot)
    return int(any(result.failure for result in results))


def show(results: list[Any], as_json: bool) -> None:
    from mimobench.report.terminal import report

    click.echo(
        json.dumps([row for result in results for row in result.rows()], indent=1) if as_json else report(results)
    )

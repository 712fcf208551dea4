"""Options that several commands share."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import click

force = click.option("--force", is_flag=True, help="Replace existing output.")
device = click.option("--device", default="cpu", show_default=True, help="A PyTorch device, such as cuda.")
jobs = click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Workers.  [default: every core]")
timeout = click.option(
    "--timeout",
    type=click.FloatRange(0, min_open=True),
    default=3600.0,
    metavar="SECONDS",
    show_default=True,
    help="How long a detector may take over one block.",
)
max_vectors = click.option(
    "--max-vectors", type=click.IntRange(1), metavar="N", help="Score at most N vectors a point."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
results_folder = click.option(
    "-o", "--output", metavar="DIR", help="Folder for the result files.  [default: the cache]"
)


def _together(*options: Callable[..., Any]) -> Callable[..., Any]:
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


channel_model = _together(
    click.option("--channel", metavar="MODEL", help="rayleigh, correlated, or a bank's name or file."),
    click.option("--rx", type=int, help="Receive antennas."),
    click.option("--tx", type=int, help="Users."),
    click.option("--qam", type=int, help="4, 16, 64 or 256."),
    click.option("--rho", type=float, help="Correlation of neighbouring antennas.  [default: 0.6]"),
)
workers = _together(
    jobs,
    click.option("--scheduler", metavar="ADDRESS", help="Score on this dask.distributed scheduler."),
    device,
    timeout,
    click.option("--max-memory", type=float, metavar="GB", help="Memory for one worker.  [default: its share]"),
)

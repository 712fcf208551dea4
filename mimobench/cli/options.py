"""Options that several commands share."""

from collections.abc import Callable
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


def channel_model(command: Callable[..., Any]) -> Callable[..., Any]:
    options = [
        click.option("--channel", metavar="MODEL", help="rayleigh, correlated, or a bank's name or file."),
        click.option("--rx", type=int, help="Receive antennas."),
        click.option("--tx", type=int, help="Users."),
        click.option("--qam", type=int, help="4, 16, 64 or 256."),
        click.option("--rho", type=float, help="Correlation of neighbouring antennas.  [default: 0.6]"),
    ]
    for option in reversed(options):
        command = option(command)
    return command

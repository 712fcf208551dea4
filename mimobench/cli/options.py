"""Options that several commands share."""

from collections.abc import Callable
from dataclasses import Field, fields
from functools import reduce
from typing import Any

import click

from mimobench.channels.models import MODELS, PARAMETERS
from mimobench.channels.stages import stage_fields
from mimobench.options import argument_of, flag_of
from mimobench.scoring.protocol import Protocol
from mimobench.slots.settings import SlotSettings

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
near_target = click.option(
    "--near-target", is_flag=True, help="Find the points around the target cheaply, and score only those."
)
fresh = click.option("--fresh", is_flag=True, help="Reuse no finished work.")
per_user = click.option("--per-user", is_flag=True, help="Count each user's symbol errors too.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
results_folder = click.option(
    "-o", "--output", metavar="DIR", help="Folder for the result files.  [default: the cache]"
)


def _together(*options: Callable[..., Any]) -> Callable[..., Any]:
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


def _of_field(entry: Field[Any], meaning: str | None = None) -> Callable[..., Any]:
    """The option of a field that `mimobench.options.option` made."""
    flag = flag_of(argument_of(entry))
    meaning = meaning or entry.metadata["meaning"]
    if entry.metadata["kind"] is bool:
        return click.option(flag, is_flag=True, help=meaning)
    return click.option(flag, type=entry.metadata["kind"], metavar=entry.metadata["metavar"], help=meaning)


def _of_models(owners: dict[str, Field[Any]]) -> Callable[..., Any]:
    """The one option for a field that these models share. Where their defaults differ, it lists them in order."""
    first = next(iter(owners.values()))
    meaning = f"For {', '.join(owners)}: {first.metadata['meaning']}"
    defaults = [str(entry.default).removesuffix(".0") for entry in owners.values() if entry.default is not None]
    if defaults:
        meaning += f"  [default: {', '.join(dict.fromkeys(defaults))}]"
    return _of_field(first, meaning)


stages = _together(*map(_of_field, stage_fields().values()))
slot_settings = _together(*map(_of_field, fields(SlotSettings)))
_OF_THE_PROTOCOL = {entry.name: _of_field(entry) for entry in fields(Protocol) if entry.metadata}
protocol = _together(*_OF_THE_PROTOCOL.values())
llr_scale = _OF_THE_PROTOCOL["llr_scale"]
receiver_chain = _together(_OF_THE_PROTOCOL["estimator"], _OF_THE_PROTOCOL["passes"])
channel_model = _together(
    click.option("--channel", metavar="MODEL", help=f"{', '.join(MODELS)}, or a bank's name or file."),
    click.option("--rx", type=int, help="Receive antennas."),
    click.option("--tx", type=int, help="Users."),
    click.option("--qam", metavar="ORDER", help="4 or qpsk, 16, 64 or 256."),
    *map(_of_models, PARAMETERS.values()),
    click.option("--power-spread", type=float, metavar="DB", help="Users' powers are uniform in dB over this width."),
)
goal = _together(
    click.option("--measure", metavar="NAME", help="Such as ser, ber, rate or bler.  [default: the set's own, or ser]"),
    click.option(
        "--target", type=float, help="The figure that a curve must reach.  [default: the set's or the measure's]"
    ),
    click.option("--code-rate", type=float, help="Of the 5G LDPC code, for rate and bler.  [default: 0.75]"),
)
workers = _together(
    jobs,
    click.option("--scheduler", metavar="ADDRESS", help="Score on this dask.distributed scheduler."),
    device,
    timeout,
    click.option("--max-memory", type=float, metavar="GB", help="Memory for one worker.  [default: its share]"),
)

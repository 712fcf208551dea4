from dataclasses import replace
from typing import Any

import click

from mimobench.cli import options
from mimobench.plugins.spec import Spec


@click.command("train")
@click.option("--detector", required=True, metavar="NAME", help="With [weights=FILE], training starts from those.")
@click.option("--dataset", metavar="NAME|FILE", help="Train for this set's condition. Its data are never used.")
@options.channel_model
@options.slot_settings
@options.stages
@click.option("--snr", metavar="LOW:HIGH", help="Each vector's SNR is uniform over this range, in dB.")
@click.option(
    "--vary", multiple=True, metavar="OPTION=VALUES", help="Train over these, as in tx=4:12. May be repeated."
)
@click.option(
    "--recipe",
    default="default",
    show_default=True,
    help="default, paper for the authors' schedule, or another of the detector's.",
)
@click.option("--steps", type=int, help="Budget in steps.  [default: the recipe's]")
@click.option("--minutes", type=float, help="Budget in minutes.")
@click.option("--channels", type=int, help="Channels in a batch, or for a receiver slots.")
@click.option("--vectors", type=int, help="Vectors on each channel of a batch.")
@click.option("--rate", type=float, help="Peak learning rate.")
@click.option("--binary-places", type=int, metavar="N", help="Round the finished weights, for a smaller file.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--jobs", type=int, default=1, show_default=True, help="Threads.")
@options.device
@click.option("-o", "--output", metavar="FILE", help="[default: NAME.safetensors]")
@options.force
def command(detector: str, vary: tuple[str, ...], **arguments: Any) -> None:
    """Train a learned detector or receiver on fresh draws.

    Repeat the command to resume a run that was cut short.
    """
    from mimobench.contract.faults import blaming
    from mimobench.training.train import train

    if not all("=" in text for text in vary):
        raise click.UsageError("Write each --vary as OPTION=VALUES, such as tx=4:12.")
    with blaming(detector):
        path = train(detector, vary=dict(text.split("=", 1) for text in vary), **arguments)
    spec = Spec.parse(detector)
    trained = replace(spec, parameters=spec.parameters | {"weights": str(path)})
    click.echo(f"Wrote {path}. Score it with --detector '{trained}'")

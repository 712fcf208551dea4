import json
from typing import Any

import click

from mimobench.cli import options


@click.command("tune")
@click.option("--detector", required=True, metavar="NAME", help="Parameters given in brackets stay as they are.")
@click.option(
    "--dataset",
    default="rayleigh-64x32-qam16",
    show_default=True,
    metavar="NAME|FILE",
    help="Tune for this set's training condition. Its data are never used.",
)
@options.channel_model
@click.option("--snr", metavar="LIST", help="The SNR points in dB, such as 14:28:1.  [default: the dataset's]")
@options.goal
@click.option(
    "--max-vectors",
    type=click.IntRange(1),
    default=32768,
    show_default=True,
    metavar="N",
    help="Fresh vectors a point.",
)
@click.option("--seed", type=int, default=0, show_default=True)
@options.workers
@options.as_json
def command(as_json: bool, **arguments: Any) -> None:
    """Pick a detector's best parameters, on fresh draws.

    It tries each combination of the values that the detector declares in `tuning`. Of those within 0.01 dB of
    the best, it takes the defaults, or else the cheapest. --channel and the model's options change the dataset's
    condition; one that was made from a test bank needs a training bank.
    """
    from mimobench.scoring.results import wording
    from mimobench.text import aligned
    from mimobench.training.tuning import tune

    tuned = tune(**arguments)
    if as_json:
        trials = [result.rows()[0] for result in tuned.trials]
        keys = ("detector", "measure", "target", "snr_at_target_db", "snr_at_target_low", "snr_at_target_high")
        best = {"detector": tuned.detector, "parameters": tuned.parameters}
        click.echo(json.dumps(best | {"trials": [{key: row[key] for key in keys} for row in trials]}, indent=1))
        return
    first = tuned.trials[0]
    click.echo(f"SNR needed for {wording.target(first.goal)} on fresh draws: {wording.condition(first.recipe)}")
    click.echo(
        aligned([["Detector", "SNR, dB", "95% interval"], *([r.detector, *wording.needed(r)] for r in tuned.trials)])
    )
    click.echo(f"Best: {tuned.detector}")

from typing import Any

import click

from mimobench.cli import options
from mimobench.cli.evaluate import show


@click.command("score")
@click.argument("decisions", metavar="FILE")
@click.option("--dataset", required=True, metavar="NAME|FILE", help="The set that the decisions are for.")
@click.option("--var", metavar="NAME", help="The variable, if the file has several.")
@click.option("--snr", metavar="LIST", help="The points that the file covers.  [default: all]")
@click.option("--name", help="The detector's name.  [default: the file's]")
@click.option("--llrs", is_flag=True, help="FILE holds LLRs, log P(1) / P(0), with a last axis of bits.")
@click.option("--flip-sign", is_flag=True, help="The LLRs are log P(0) / P(1), as MATLAB, AFF3CT and IT++ give them.")
@click.option("--from-3gpp", is_flag=True, help="The LLRs are for TS 38.211's bits, as Sionna and the 5G Toolbox give.")
@options.goal
@options.llr_scale
@options.per_user
@options.as_json
@options.results_folder
@options.force
def command(as_json: bool, **arguments: Any) -> None:
    """Score decisions or LLRs made elsewhere, as self-reported.

    FILE is MAT, HDF5 or NumPy, with an array SNR point x channel x vector x user of complex estimates, or of
    symbol indices counted from 0.
    """
    from mimobench.scoring.outside.score import score

    show([score(**arguments)], as_json)

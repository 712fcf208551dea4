from typing import Any

import click

from mimobench.cli import options


@click.command("import-link")
@click.argument("source", metavar="FILE")
@click.option("--describe", required=True, metavar="TEXT", help="What the link is. It stands in every caption.")
@click.option("--qam", metavar="ORDER", help="[default: the file's `qam`, or what the symbols fit]")
@click.option("--trust-noise-var", is_flag=True, help="Accept residuals far above noise_var, as from interference.")
@click.option("-o", "--output", required=True, metavar="FILE", help="Ends in .h5, .zarr or .mat.")
@options.force
def command(**arguments: Any) -> None:
    """Turn a link from your own simulator or testbed into a dataset.

    FILE is NPZ, MAT or HDF5, with y (point x channel x vector x antenna), H (channel x antenna x user), the sent
    symbols (channel x vector x user) and noise_var (point).
    """
    from mimobench.cli.generate import summary
    from mimobench.importers.links import import_link

    click.echo(summary(import_link(**arguments)))

from typing import Any

import click

from mimobench.cli import options


@click.command("run")
@click.argument("file")
@click.option("--only", multiple=True, metavar="NAME,...", help="The figures, tables or training runs.  [default: all]")
@click.option("--check", is_flag=True, help="Check the whole file, and run nothing.")
@click.option("--debug", is_flag=True, help="Run the detectors in this process, and reuse no scores.")
@options.workers
@click.option("-o", "--output", metavar="DIR", help="[default: NAME-output, for the file NAME.toml]")
@options.force
def command(**arguments: Any) -> None:
    """Make a paper's figures and tables from one file.

    FILE is TOML, and names datasets, training runs, detectors, figures and tables. All of it is checked before
    anything runs. Repeat the command to resume it, or to do what an edit has changed.
    """
    from mimobench.experiments.run import run_experiment

    for path in run_experiment(**arguments):
        click.echo(path)
    if arguments["check"]:
        click.echo(f"{arguments['file']} is ready to run.")

from typing import Any

import click

from mimobench.cli import options


@click.command("plot")
@click.argument("results", nargs=-1, metavar="PATH...")
@click.option(
    "--detector", "detectors", multiple=True, metavar="NAME,...", help="The curves, in order.  [default: all]"
)
@click.option("--label", multiple=True, metavar="NAME=TEXT", help="A curve's label. May be repeated.")
@click.option("--published", multiple=True, metavar="NAME,...", help="Rows of the leaderboards to draw as well.")
@click.option("--dataset", metavar="NAME", help="Draw this set alone.")
@click.option("--measure", metavar="NAME", help="Such as ser, ber, rate or bler.  [default: as they were scored]")
@click.option(
    "--x",
    default="snr",
    show_default=True,
    metavar="AXIS",
    help="snr, ebn0, a recipe's field such as tx, a parameter, passes, code_rate, dataset, multiplications, cost"
    " or time.",
)
@click.option(
    "--snr", type=float, metavar="DB", help="Against another axis: the point to show.  [default: the SNR at the target]"
)
@click.option(
    "--size", default="screen", show_default=True, metavar="screen|column|page", help="The last two are IEEE's."
)
@click.option("--one-panel", is_flag=True, help="Draw all the datasets in one panel.")
@click.option("--timings", metavar="FILE", help="For --x time: the table that `complexity -o` wrote.")
@click.option("--highlight", multiple=True, metavar="NAME,...", help="The curves that stand out.  [default: your own]")
@click.option("--bands/--no-bands", default=True, help="Draw the 95% intervals.")
@click.option("--target-line/--no-target-line", default=True, help="Draw the target.")
@click.option("--zero-marks/--no-zero-marks", default=True, help="Mark the upper bound where no error was seen.")
@click.option("--cite", is_flag=True, help="Add each set's name, version and digest.")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FIGURE",
    help="Ends in .pdf, .svg or .png, .tex for a table, or .csv for the numbers.",
)
@options.force
def command(label: tuple[str, ...], highlight: tuple[str, ...], **arguments: Any) -> None:
    """Draw chosen results, for a paper.

    Each PATH is a result file, or a folder of them.
    """
    from mimobench.plugins.spec import split_label
    from mimobench.report.plotting import plot

    pairs = [split_label(text) for text in label]
    if not all(pairs):
        raise click.UsageError("Write each --label as NAME=TEXT.")
    plot(labels=dict(pair for pair in pairs if pair), highlight=highlight or None, **arguments)
    click.echo(f"Wrote {arguments['output']}")

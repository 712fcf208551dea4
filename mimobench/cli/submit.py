from typing import Any

import click

from mimobench.cli import options


@click.command("submit")
@click.argument("name", required=False, metavar="DETECTOR")
@click.option("--detector", hidden=True)
@click.option("--dataset", default="all", show_default=True, metavar="NAME,...", help="The frozen sets to enter.")
@options.max_vectors
@options.workers
@click.option("-o", "--output", metavar="DIR", help="[default: entries/NAME]")
@options.force
def command(name: str | None, detector: str | None, **arguments: Any) -> int:
    """Check and score a detector, and write its leaderboard entry.

    Each set is also scored on a twin with a fresh seed, and a detector that does better on the frozen one is flagged.
    """
    from mimobench.entries.submission import submit
    from mimobench.report.wording import aligned, needed

    chosen = name or detector
    if not chosen:
        raise click.UsageError("Name the detector to submit.")
    entry = submit(chosen, **arguments)
    click.echo(
        aligned([["Set", "SNR at target, dB", "95% interval"], *([r.dataset, *needed(r)] for r in entry.results)])
    )
    click.echo(f"Wrote {entry.path}. See it ranked with `mimobench leaderboard {entry.path}`.")
    if entry.flags:
        click.echo(
            f"Error: the entry is flagged and will not be ranked, as it does better on frozen data than on a twin "
            f"({entry.flags[0]}); make sure that nothing in it was fitted to a frozen set",
            err=True,
        )
    else:
        click.echo("To publish it, add that folder to leaderboards/entries/ in a pull request.")
    return int(bool(entry.flags))

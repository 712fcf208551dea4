from typing import Any

import click

from mimobench.cli import options


@click.command("submit")
@click.argument("name", required=False, metavar="DETECTOR")
@click.option("--detector", hidden=True)
@click.option(
    "--dataset", default="all", show_default=True, metavar="NAME,...", help="The frozen sets or suites to enter."
)
@options.receiver_chain
@options.near_target
@options.max_vectors
@options.fresh
@options.workers
@click.option("-o", "--output", metavar="DIR", help="[default: entries/NAME]")
@options.force
def command(name: str | None, detector: str | None, **arguments: Any) -> int:
    """Check and score a detector or a receiver, and write its leaderboard entry.

    Each set is also scored on a twin with a fresh seed, and a detector that does better on the frozen one is flagged.
    New sets are added to an entry that the same detector has already.
    """
    from mimobench.entries.submission import submit
    from mimobench.scoring.results import wording
    from mimobench.text import aligned

    chosen = name or detector
    if not chosen:
        raise click.UsageError("Name the detector to submit.")
    entry = submit(chosen, **arguments)
    rows = [
        [result.dataset, wording.target(result.goal), *wording.needed(result), _status(result)]
        for result in entry.results
    ]
    click.echo(aligned([["Set", "Target", "SNR, dB", "95% interval", "Status"], *rows], left=2))
    click.echo(f"Wrote {entry.path}. See it ranked with `mimobench leaderboard {entry.path}`.")
    if entry.flags:
        click.echo(
            f"Error: the entry is flagged and will not be ranked, as it does better on frozen data than a twin allows "
            f"({entry.flags[0]}); make sure that nothing in it was fitted to a frozen set",
            err=True,
        )
    else:
        click.echo("To publish it, add that folder to leaderboards/entries/ in a pull request.")
    return int(bool(entry.flags))


def _status(result: Any) -> str:
    if result.skipped or result.metadata.flagged:
        return "skipped" if result.skipped else "flagged"
    return f"provisional: {result.provisional}" if result.provisional else "ranked"

from typing import Any

import click

from mimobench.cli import options


@click.command("import")
@click.argument("source", metavar="FILE...", nargs=-1, required=True)
@click.option("--show", is_flag=True, help="List the file's variables, and suggest a command.")
@click.option("--var", metavar="NAME", help="The variable that holds the channels, REAL,IMAG, or one cell, as 'H{2}'.")
@click.option(
    "--axes",
    metavar="LIST",
    help="Its axes as --show lists them, from rx, user, drop, path, subcarrier, snapshot, part.",
)
@click.option("--subcarrier", metavar="K|FIRST:LAST|all", help="Counted from 0.  [default: the first that is not dead]")
@click.option("--snapshot", metavar="K|FIRST:LAST|all", help="Counted from 0.  [default: 0]")
@click.option("--keep-grid", is_flag=True, help="Keep all snapshots and subcarriers as time and frequency axes.")
@click.option("--spacing", type=float, metavar="MHZ", help="Between subcarriers, for --keep-grid.")
@click.option("--symbol-time", type=float, metavar="MICROSECONDS", help="Between snapshots, for --keep-grid.")
@click.option("--users", type=int, metavar="N", help="Make each N consecutive users one matrix.")
@click.option("--shuffle", type=int, metavar="SEED", help="Draw the groups of --users at random.")
@click.option("--join", metavar="drop|user", help="What several files are. By default users, if each holds one.")
@click.option(
    "--normalize",
    metavar="user|band|matrix|none",
    help="What gets unit power. With several subcarriers or snapshots, user removes their fading and band keeps it.  "
    "[default: band]",
)
@click.option(
    "--skip-bad",
    is_flag=True,
    help="Leave out padding, and other zero or NaN users: with --users alone, or else with their drop.",
)
@click.option("--role", metavar="train|test", help="What the bank is for. `train` refuses a test bank.")
@click.option(
    "--test-fraction", type=float, help="Split by drop: the last of them are for --role test, the rest for train."
)
@click.option("-o", "--output", metavar="BANK.h5")
@options.force
def command(source: tuple[str, ...], show: bool, output: str | None, **arguments: Any) -> None:
    """Turn exported channels, such as QuaDRiGa's, into a bank."""
    from mimobench.data.bank import size_in_words
    from mimobench.files import command_line
    from mimobench.importers.importing import import_bank, source_paths
    from mimobench.importers.suggestions import describe_file
    from mimobench.progress import log

    if show:
        click.echo(describe_file(source_paths(source)[0]))
        return
    if output is None:
        raise click.UsageError("Name the bank with -o BANK.h5, or look at the file with --show.")
    bank = import_bank(source, output, **arguments)
    facts = bank.provenance
    for note in facts["notes"]:
        log.warning("Note: %s", note)
    spread, condition = (
        " / ".join(f"{value:.3g}" for value in facts[key]) for key in ("power_spread_db", "condition_number")
    )
    click.echo(
        f"{output}: {size_in_words(bank)}, --normalize {facts['normalize']}\n"
        f"Percentiles 5 / 50 / 95\n  power spread between users, as exported: {spread} dB\n"
        f"  condition number, as stored: {condition}\n"
        f"Next: {command_line('generate', '--channel', output, '--snr', '16:32:2', '-o', 'FILE.h5')}"
    )

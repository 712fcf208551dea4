import click

from mimobench.cli import options


@click.command("mirror")
@click.argument("folder", metavar="DIR")
@click.argument("names", nargs=-1, metavar="[NAME...]")
@options.force
def command(folder: str, names: tuple[str, ...], force: bool) -> None:
    """Write frozen sets to a folder that can be served.

    With no NAME it writes them all.
    """
    from mimobench.data.mirror import mirror

    for path in mirror(folder, names, force=force):
        click.echo(path)

import click


@click.command("verify")
@click.argument("sources", nargs=-1, metavar="[NAME|FILE]...")
def command(sources: tuple[str, ...]) -> int:
    """Check datasets or banks against their digests.

    With no argument it checks every set in the cache.
    """
    from mimobench.data.cache import cached_path
    from mimobench.data.catalogue import catalogue
    from mimobench.data.verify import verify
    from mimobench.errors import MimobenchError

    chosen = sources or [name for name, entry in catalogue().items() if cached_path(entry).exists()]
    failures = 0
    if not chosen:
        click.echo("The cache holds no frozen set.")
    for source in chosen:
        try:
            click.echo(verify(source))
        except MimobenchError as error:
            click.echo(f"Error: {error}", err=True)
            failures += 1
    return int(failures > 0)

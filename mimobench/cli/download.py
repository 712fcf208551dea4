import click


@click.command("download")
@click.argument("names", nargs=-1, metavar="NAME...")
@click.option("--all", "everything", is_flag=True, help="All the frozen sets.")
@click.option("--mirror", multiple=True, metavar="URL", help="An http or https address, or a folder. May be repeated.")
def command(names: tuple[str, ...], everything: bool, mirror: tuple[str, ...]) -> None:
    """Get frozen sets or suites into the cache.

    Mirrors are tried in the order --mirror, MIMOBENCH_MIRROR, the catalogue's. With none that works, the set is
    rebuilt. Either way its digest is checked first.
    """
    from mimobench.data.catalogue import expand_suites, frozen_set
    from mimobench.data.download import download

    if not names and not everything:
        raise click.UsageError("Name a frozen set or a suite, or pass --all.")
    for entry in [frozen_set(name) for name in expand_suites([*names, "all"] if everything else names)]:
        click.echo(download(entry.name, mirror).path)

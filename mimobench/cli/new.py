import click


@click.command("new")
@click.argument("name")
@click.option("-o", "--output", metavar="DIR", help="[default: ./NAME]")
def command(name: str, output: str | None) -> None:
    """Write a working plug-in, with its card and a test."""
    from mimobench.plugins.scaffold import new_plugin

    folder = new_plugin(name, output)
    (source,) = folder.glob("*/__init__.py")
    place = folder if folder.is_absolute() else f"./{folder}"
    click.echo(
        f"Wrote {folder}. Put your method in {source}, fill in the card.toml beside it, then:\n"
        f"  pip install -e {place}\n  mimobench check {name}\n  mimobench evaluate --detector {name},mmse\n"
        f"  mimobench submit {name}"
    )

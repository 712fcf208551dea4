import click


@click.command("new")
@click.argument("name")
@click.option("--trainable", is_flag=True, help="Write a network for `train`, with a folder for its weights.")
@click.option("-o", "--output", metavar="DIR", help="[default: ./NAME]")
def command(name: str, trainable: bool, output: str | None) -> None:
    """Write a working plug-in, with its card and a test."""
    from mimobench.files import command_line
    from mimobench.plugins.scaffold import new_plugin

    folder = new_plugin(name, output, trainable=trainable)
    (source,) = folder.glob("*/__init__.py")
    place = folder if folder.is_absolute() else f"./{folder}"
    weights = source.parent / "weights" / "rayleigh.safetensors"
    training = f"  {command_line('train', '--detector', name, '-o', weights)}\n" if trainable else ""
    click.echo(
        f"Wrote {folder}. Put your method in {source}, fill in the card.toml beside it, then:\n"
        f"  pip install -e {place}\n{training}  mimobench check {name}\n  mimobench evaluate --detector {name},mmse\n"
        f"  mimobench submit {name}"
    )

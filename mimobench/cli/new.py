import click


@click.command("new")
@click.argument("name")
@click.option("--trainable", is_flag=True, help="Write a network for `train`, with a folder for its weights.")
@click.option("--receiver", is_flag=True, help="Write a receiver of whole slots.")
@click.option("--estimator", is_flag=True, help="Write a channel estimator for slots.")
@click.option("-o", "--output", metavar="DIR", help="[default: ./NAME]")
def command(name: str, trainable: bool, receiver: bool, estimator: bool, output: str | None) -> None:
    """Write a working plug-in, with its card and a test."""
    from mimobench.files import command_line
    from mimobench.plugins.scaffold import first_commands, new_plugin, role_for

    folder = new_plugin(name, output, trainable=trainable, receiver=receiver, estimator=estimator)
    (source,) = folder.glob("*/__init__.py")
    place = folder if folder.is_absolute() else f"./{folder}"
    weights = source.parent / "weights" / ("uma.safetensors" if receiver else "rayleigh.safetensors")
    commands = [f"pip install -e {place}"]
    if trainable:
        commands.append(command_line("train", "--detector", name, "-o", weights))
    commands += first_commands(name, role_for(receiver, estimator))
    click.echo(f"Wrote {folder}. Put your method in {source}, fill in the card.toml beside it, then:")
    click.echo("\n".join(f"  {command}" for command in commands))

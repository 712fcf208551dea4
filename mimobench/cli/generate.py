from typing import Any

import click

from mimobench.cli import options


@click.command("generate")
@click.argument("name", required=False)
@options.channel_model
@click.option("--snr", metavar="LIST", help="SNR points in dB, such as 10:18:1 (the end is included) or 14,16.")
@click.option("--ebn0", metavar="LIST", help="The points as Eb/N0 in dB, in place of --snr. Uncoded, but on slots.")
@click.option("--channels", type=int, help="Channel matrices.")
@click.option("--vectors", type=int, help="Received vectors on each channel.")
@click.option("--seed", type=int)
@click.option("--noise", metavar="KIND", help="A noise law, such as student-t or laplace.  [default: gaussian]")
@click.option("--slots", type=int, metavar="N", help="Make N whole 5G slots, in place of --channels and --vectors.")
@options.slot_settings
@click.option("--store-channels", is_flag=True, help="For slots: store the true channels too.")
@options.stages
@options.jobs
@click.option(
    "-o", "--output", metavar="FILE", help="Ends in .h5, .zarr or .mat.  [default for a frozen set: the cache]"
)
@options.force
def command(**arguments: Any) -> None:
    """Make a frozen set, or a dataset of your own.

    With no NAME and no option of the model, it makes rayleigh-64x32-qam16. With such options it makes your own
    set, starting from NAME's recipe or else from --channel rayleigh --rx 64 --tx 32 --qam 16 --snr 10:18:1
    --channels 2048 --vectors 16 --seed 1. With --slots it starts from --rx 16 --tx 8.
    """
    from mimobench.data.generate import generate

    click.echo(summary(generate(**arguments)))


def summary(dataset: Any) -> str:
    recipe = dataset.recipe
    size = f"{recipe.channels} channels of {recipe.rx} x {recipe.tx}, {recipe.vectors} vectors each"
    if recipe.slot:
        block = recipe.transmitter.block
        size = (
            f"{recipe.channels} slots of {recipe.rx} x {recipe.tx}, {recipe.slot.prbs} PRBs, "
            f"{block.message_bits:,} message bits in {block.coded_bits:,}"
        )
    return (
        f"{dataset.name}: {size}, "
        f"{recipe.qam}-QAM, at {', '.join(f'{snr:g}' for snr in recipe.snr_db)} dB\n"
        f"file    {dataset.path}\ndigest  {dataset.digest}"
    )

from typing import Any

import click

from mimobench.cli import options


@click.command("simulate", context_settings={"show_default": True})
@click.argument("scenario", metavar="uma|umi|rma")
@click.option("--drops", type=int, default=64, help="Independent placements of the users.")
@click.option("--subcarriers", type=int, default=1, help="Tones of a drop, each a matrix. 1 is narrowband.")
@click.option("--spacing", type=float, default=1.44, metavar="MHZ", help="Between tones.")
@click.option("--symbols", type=int, metavar="N", help="Give the bank time and frequency axes, with N symbols a drop.")
@click.option("--symbol-time", type=float, metavar="MICROSECONDS", help="Between symbols.  [default: 500/14]")
@click.option("--speed", metavar="M/S", help="With --symbols: the users' speed, or a range such as 0:17.  [default: 0]")
@click.option("--users", "--tx", type=int, default=32, help="Each has one antenna.")
@click.option("--array", default="4x8", metavar="ROWSxCOLUMNS", help="The base station's panel.")
@click.option("--polarization", default="cross", metavar="cross|single", help="Cross has two antennas a position.")
@click.option("--carrier", type=float, default=3.5, metavar="GHZ")
@click.option("--seed", type=int, default=0)
@click.option("--role", metavar="train|test", help="What the bank is for. `train` refuses a test bank.")
@click.option("-o", "--output", required=True, metavar="BANK.h5")
@options.force
def command(**arguments: Any) -> None:
    """Draw a bank of 3GPP TR 38.901 channels, through Sionna."""
    from mimobench.data.bank import size_in_words
    from mimobench.data.simulation import simulate
    from mimobench.files import command_line

    bank = simulate(**arguments)
    output = arguments["output"]
    click.echo(
        f"{output}: {size_in_words(bank)}\n"
        f"Next: {command_line('generate', '--channel', output, '--snr', '14:28:2', '-o', 'FILE.h5')}"
    )

"""Train the paper's two networks for 10 to 100 million vectors, and AMP-GNN for as long. Run it again to resume.

It takes about two days of one core. The weights and the checkpoint of the run in hand are kept in fitting/budgets/.

The rate and the batch come from runs of 2.6 to 3 million vectors on the wide array. On 4,096 other drops,
ChannelNet-MLP needs 19.60 dB for an SER of 1e-2 with 64 channels x 8 vectors at a rate of 4e-3, and 19.58 dB at 1.2e-2.
The shipped weights, from 32 x 4 at 2e-3, need 19.52 dB. So the choice matters little, and the long runs take the larger
batch, which is quicker, at the lower rate. With those ChannelNet-Conv needs 19.08 dB, where the shipped weights,
which started from the QuaDRiGa bank's, need 19.78 dB. The drops are from:

    mimobench generate uma-wide-64x32-qam16 --snr 17:21:1 --channels 4096 --vectors 4 --seed 4301 -o other-drops.h5
"""

import math
from pathlib import Path
from typing import Any

import click

import mimobench
from mimobench.progress import show_notices
from mimobench.weights.files import read_weights

FOLDER = Path(__file__).with_name("budgets")
CONDITIONS = {
    "uma-wide": {"dataset": "uma-wide-64x32-qam16", "snr": "17:25"},
    "correlated": {"dataset": "correlated-64x32-qam16", "snr": "16:22"},
}
CHANNELS = 64
VECTORS = 8
RATE = 4e-3
# The network, its condition, and millions of vectors.
RUNS = [
    (network, condition, millions)
    for condition, millions in (("uma-wide", 10), ("uma-wide", 30), ("correlated", 30), ("uma-wide", 100))
    for network in ("channelnet-mlp", "channelnet-conv")
]


def finish(detector: str, name: str, condition: str, **budget: Any) -> None:
    path = FOLDER / f"{name}.safetensors"
    if not path.exists():
        arguments: dict[str, Any] = CONDITIONS[condition] | budget
        mimobench.train(detector, path, **arguments)


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
def main(names: tuple[str, ...]) -> None:
    show_notices()
    for network, condition, millions in RUNS:
        name = f"{network}-{condition}-qam16-{millions}m"
        # Each vector's gradient is clipped on ill-conditioned channels, as ChannelNet-Conv's default recipe does.
        recipe = "clipped" if (network, condition) == ("channelnet-mlp", "uma-wide") else "default"
        steps = math.ceil(millions * 1e6 / (CHANNELS * VECTORS))
        if not names or name in names:
            finish(network, name, condition, recipe=recipe, steps=steps, channels=CHANNELS, vectors=VECTORS, rate=RATE)
    if not names or "amp-gnn" in names:
        longer = read_weights(FOLDER / "channelnet-conv-uma-wide-qam16-30m.safetensors")
        minutes = round(longer.record["processor_seconds"] / 60)
        start = "amp-gnn[weights=amp-gnn-uma-wide-qam16]"
        finish(start, "amp-gnn-uma-wide-qam16-v2", "uma-wide", minutes=minutes, channels=8, vectors=1, rate=1e-3)


if __name__ == "__main__":
    main()

"""The 3GPP models' speed on one thread, against Sionna's and with size: the tables of docs/channels.md."""

from timing import best_times, print_heading, print_row  # isort: skip

import tracemalloc
from functools import partial

from sionna_channels import sionna_batch, sionna_model

from mimobench.channels.models.cdl import CDL
from mimobench.channels.models.tdl import TDL
from mimobench.channels.models.uma import UMa
from mimobench.channels.models.umi import UMi
from mimobench.channels.rays.grid import Grid

SLOT = Grid(symbols=14, subcarriers=48)
BATCHES = (1, 2, 4, 8, 16)
DROPS = 32
MODELS = [kind(speed="0:17") for kind in (UMa, UMi, CDL, TDL)]


def against_sionna():
    print_heading("16 x 8 x 14 x 48", "Sionna, ms a drop", "Its best batch", "Ours, ms a drop", "Times as fast")
    for model in MODELS[:2]:
        model = model.completed(16)
        theirs = sionna_model(model)
        runs = [partial(sionna_batch, theirs, model, batch, 8, SLOT) for batch in BATCHES]
        *times, ours = best_times([*runs, partial(model.response, 1, range(DROPS), 16, 8, SLOT)])
        best, batch = min((time / batch, batch) for time, batch in zip(times, BATCHES, strict=True))
        print_row(model.title, f"{1e3 * best:.1f}", batch, f"{1e3 * ours / DROPS:.2f}", f"{best * DROPS / ours:.0f}")


def drops_a_second():
    print_heading("Drops a second", "16 x 8 x 14 x 48", "64 x 32, narrowband")
    for model in MODELS:
        runs = [partial(model.response, 1, range(DROPS), *size) for size in ((16, 8, SLOT), (64, 32))]
        print_row(f"`{model.name}`", *(f"{DROPS / time:,.0f}" for time in best_times(runs)))


def working_megabytes(run):
    """The peak of what NumPy holds beside the result."""
    tracemalloc.start()
    size = run().nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - size) / 1e6


def keep_ten(run):
    return [run() for _ in range(10)]


def with_size():
    sizes = {
        "64 drops of 16 x 8 x 14 x 48": (range(64), 16, 8, SLOT),
        "10 x the drops": (range(640), 16, 8, SLOT),
        "10 x the antennas": (range(64), 160, 8, SLOT),
        "10 x the subcarriers": (range(64), 16, 8, Grid(14, 480)),
    }
    print_heading("Time over the first; working memory", *sizes)
    for model in MODELS[0], *MODELS[2:]:
        runs = [partial(model.response, 1, *size) for size in sizes.values()]
        # Ten of the smallest are kept at once, so that every run pays alike for fresh memory.
        ten_smallest, *times = best_times([partial(keep_ten, runs[0]), *runs[1:]], rounds=3)
        times = [ten_smallest / 10, *times]
        cells = (
            f"{time / times[0]:.1f}; {working_megabytes(run):.0f} MB" for time, run in zip(times, runs, strict=True)
        )
        print_row(f"`{model.name}`", *cells)


if __name__ == "__main__":
    against_sionna()
    drops_a_second()
    with_size()

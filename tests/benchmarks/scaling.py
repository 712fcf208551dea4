"""Whole commands: start-up, the scorer's share, size and cores. Needs 2 GB of disk and an idle machine."""

from timing import print_heading, print_row  # isort: skip

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil

from mimobench import load_detector
from support import COMMAND, draw

SCORE = [*COMMAND, "evaluate", "--full", "--fresh", "--detector"]


def measure(*command, watch=False):
    """Seconds, and with `watch` the peak of the resident memory of the command and its workers together."""
    start, peak = time.monotonic(), 0
    with psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while watch and process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(part.memory_info().rss for part in [process, *process.children(recursive=True)]))
            time.sleep(0.1)
    assert process.returncode == 0, command
    return time.monotonic() - start, peak


def quickest(*commands, rounds=3):
    return list(map(min, zip(*([measure(*command) for command in commands] for _ in range(rounds)), strict=True)))


def compare(title, first, second):
    cells = [f"{seconds:.3g} s" + f", {peak / 1e6:.0f} MB" * bool(peak) for seconds, peak in (first, second)]
    print_row(title, *cells, f"{first[0] / second[0]:.2f}")


def start_up():
    repeated = [*COMMAND, "evaluate", "--detector", "channelnet-mlp"]
    again, listing, torch = quickest(repeated, [*COMMAND, "list"], [sys.executable, "-c", "import torch"], rounds=6)
    compare("A repeated `evaluate` of `channelnet-mlp`, and `import torch`", again, torch)
    compare("`list`, and `import torch`", listing, torch)


def overhead():
    """Start-up is taken out by subtracting a run on one block."""
    sizes, (obs, _), ep = (16_448, 64), draw(14, channels=1024, vectors=1), load_detector("ep")
    for size in sizes:
        measure(*COMMAND, "generate", "--channels", size, "--vectors", 1, "-o", f"one-{size}.h5")
    large, small = ([*SCORE, "ep", "--dataset", f"one-{size}.h5", "--jobs", 1] for size in sizes)

    def alone():
        """The same number of vectors, so that a busy moment is as likely to fall in either."""
        start = time.monotonic()
        for _ in range(16 * 9):
            ep.detect(obs)
        return time.monotonic() - start

    ep.detect(obs)
    rounds = [(alone(), measure(*large)[0], measure(*small)[0]) for _ in range(3)]
    own, whole, start_up = map(min, zip(*rounds, strict=True))
    compare(
        "`ep` by itself, and through `evaluate --jobs 1`, with one vector a channel", (own, 0), (whole - start_up, 0)
    )


def by_size():
    sizes = (20480, 2048)
    made = [measure(*COMMAND, "generate", "--channels", size, "-o", f"{size}.h5", watch=True) for size in sizes]
    compare("`generate` at ten times the default size, and at that size", *made)
    compare(
        "`evaluate --full` of `mmse` on those two",
        *(measure(*SCORE, "mmse", "--dataset", f"{size}.h5", watch=True) for size in sizes),
    )


def by_cores():
    """Two separate runs at once show what the machine's second core is really worth."""
    job = [*SCORE, "ep,kbest,channelnet-mlp,kbest[k=128]", "--jobs"]
    one, two = (measure(*job, jobs) for jobs in (1, 2))
    compare("`evaluate --full` of four detectors, on one core and on two", one, two)
    with ThreadPoolExecutor(2) as pool:
        together = max(pool.map(lambda _: measure(*job, 1), range(2)))
    compare("That run on one core, beside a copy of itself and alone", together, one)


if __name__ == "__main__":
    print_heading("Comparison", "First", "Second", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        measure(*SCORE, "mmse,ep,kbest,channelnet-mlp", "--max-vectors", 16, "--snr", 10)  # compiles, and makes the set
        for part in (start_up, overhead, by_size, by_cores):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()

"""Whole commands: at ten times the size, and on one core against two. Needs 2 GB of disk and an idle machine."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil

SCORE, DETECTORS = ["evaluate", "--full", "--detector"], "ep,kbest,channelnet-mlp"


def measure(folder, *arguments):
    """Seconds, and the peak of the resident memory of the command and its workers together, in MB."""
    env, start, peak = os.environ | {"MIMOBENCH_HOME": tempfile.mkdtemp(dir=folder)}, time.monotonic(), 0
    command = [sys.executable, "-m", "mimobench", *map(str, arguments)]
    with psutil.Popen(command, cwd=folder, env=env, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(part.memory_info().rss for part in [process, *process.children()]))
            time.sleep(0.1)
    assert process.returncode == 0
    return time.monotonic() - start, peak / 1e6


def compare(title, first, second):
    cells = [f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in (first, second)]
    print(f"| {title} | {cells[0]} | {cells[1]} | {second[0] / first[0]:.2f} |", flush=True)


def by_size(folder):
    sizes = (2048, 20480)
    made = [measure(folder, "generate", "--channels", size, "-o", f"{size}.h5") for size in sizes]
    compare("`generate`, default size and ten times", *made)
    scored = [measure(folder, *SCORE, "ep", "--dataset", f"{size}.h5") for size in sizes]
    compare("`evaluate --full` of `ep`, the same two", *scored)


def by_cores(folder):
    """Two separate runs at once show what the machine's second core is really worth."""
    measure(folder, "generate", "-o", "set.h5")
    job = [*SCORE, DETECTORS, "--dataset", "set.h5"]
    one, two = (measure(folder, *job, "--jobs", jobs) for jobs in (1, 2))
    compare(f"`evaluate --full` of `{DETECTORS}`, two cores and one", two, one)
    with ThreadPoolExecutor(2) as pool:
        together = max(pool.map(lambda _: measure(folder, *job, "--jobs", 1), range(2)))
    compare("That run on one core, alone and beside a copy of itself", one, together)


def main():
    print("| Comparison | First | Second | Time ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        measure(folder, *SCORE, DETECTORS, "--max-vectors", 16, "--snr", 10)  # compiles
        for part in (by_size, by_cores):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(folder)


if __name__ == "__main__":
    main()

"""Whole commands: at ten times the size, and on one core against two. Needs 2 GB of disk and an idle machine."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil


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


def main():
    print("| Comparison | First | Second | Time ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        sizes = (2048, 20480)
        compare(
            "`generate`, default size and ten times",
            *(measure(folder, "generate", "--channels", n, "-o", f"{n}.h5") for n in sizes),
        )
        score = ["evaluate", "--full", "--detector"]
        measure(folder, *score, "ep,channelnet-mlp", "--dataset", "2048.h5", "--max-vectors", 16)  # compiles
        compare(
            "`evaluate --full` of `ep`, the same two",
            *(measure(folder, *score, "ep", "--dataset", f"{n}.h5") for n in sizes),
        )
        job = [*score, "channelnet-mlp", "--dataset", "20480.h5", "--snr", "12:16"]
        compare(
            "`evaluate --full` of `channelnet-mlp`, two cores and one",
            *(measure(folder, *job, "--jobs", n) for n in (2, 1)),
        )


if __name__ == "__main__":
    main()

"""The processor time of a first answer, with an empty cache, over that of `import torch`. It needs Unix's clocks."""

from timing import print_heading, print_row  # isort: skip

import os
import statistics
import subprocess
import sys
import tempfile

DETECTORS = "mmse,ep,kbest,ml,channelnet-mlp"
COMMAND = [sys.executable, "-m", "mimobench"]
IMPORT_TORCH = [sys.executable, "-c", "import torch"]
SMALL_SET = ["--rx", "64", "--tx", "32", "--snr", "14", "--channels", "64", "--vectors", "1"]


def processor_seconds(command, folder):
    """Of a command and of all that it starts."""
    environment = os.environ | {"MIMOBENCH_HOME": folder, "NUMBA_CACHE_DIR": ""}
    before = os.times()
    subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main():
    evaluate = [*COMMAND, "evaluate", "--detector", DETECTORS, "--dataset", "small.h5", "--jobs", "2", "--fresh"]
    with tempfile.TemporaryDirectory() as folder:
        processor_seconds([*COMMAND, "generate", *SMALL_SET, "-o", "small.h5"], folder)
        imports = [processor_seconds(IMPORT_TORCH, folder)]
        times = {}
        for cache in ("Empty", "With the kernels"):
            times[cache] = processor_seconds(evaluate, folder)
            imports.append(processor_seconds(IMPORT_TORCH, folder))
    yardstick = statistics.median(imports)
    print_heading("Cache", "Processor seconds", "`import torch`", "Ratio")
    for cache, seconds in times.items():
        print_row(cache, f"{seconds:.1f}", f"{yardstick:.2f}", f"{seconds / yardstick:.1f}")


if __name__ == "__main__":
    main()

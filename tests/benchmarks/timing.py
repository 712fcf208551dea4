"""What the benchmarks share. Import it first: it sets the process up as mimobench's workers are."""

import os
import sys
import time
from pathlib import Path

# One thread, and an allocator that slows no peer by handing its memory back.
if "MALLOC_TRIM_THRESHOLD_" not in os.environ:
    os.environ.update(MALLOC_MMAP_THRESHOLD_=str(32 << 20), MALLOC_TRIM_THRESHOLD_=str(256 << 20))
    os.execv(sys.executable, [sys.executable, *sys.argv])
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
ROOT = Path(__file__).resolve().parents[2]
sys.path += [str(ROOT / "tests"), str(ROOT / "detectors" / "sionna")]

import torch

torch.set_flush_denormal(True)
torch.set_grad_enabled(False)


def seconds(run, at_least=0.05):
    """Processor time for one call."""
    start, calls = time.process_time(), 0
    while not calls or time.process_time() - start < at_least:
        run()
        calls += 1
    return (time.process_time() - start) / calls


def best_times(runs, rounds=5):
    """Turn and turn about, and the best of each, so that a busy moment favours none."""
    return [min(times) for times in zip(*([seconds(run) for run in runs] for _ in range(rounds)), strict=True)]


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*titles, left=1):
    print()
    print_row(*titles)
    print("|" + "---|" * left + "--:|" * (len(titles) - left))

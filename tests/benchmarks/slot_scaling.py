"""One thread: processor time and peak memory at ten times the slots, the PRBs and the antennas. It needs Linux."""

from timing import print_heading, print_row  # isort: skip

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mimobench

BASE = {"slots": 32, "prbs": 4, "array": "2x2"}
CASES = {
    "32 slots, 4 PRBs, 8 antennas": {},
    "320 slots": {"slots": 320},
    "40 PRBs": {"prbs": 40},
    "80 antennas": {"array": "4x10"},
}
STEPS = ("generate", "mmse", "ep", "joint")


def measure(changes):
    """Seconds for each step, and the peak in bytes after each. Each step first runs on one slot, to load its code."""
    import resource

    options = {"channel": "uma", "tx": 4, "mcs": 14, "speed": "0:17", "snr": [14, 16, 18], "jobs": 1} | BASE | changes
    figures = []
    with tempfile.TemporaryDirectory() as folder:

        def perform(step, slots):
            path = Path(folder, f"{slots}.h5")
            if step == "generate":
                mimobench.generate(output=path, **options | {"slots": slots}).close()
            else:
                mimobench.evaluate(step, path, full=True, fresh=True, debug=True, llr_scale=1)

        for step in STEPS:
            perform(step, 1)
            start = time.process_time()
            perform(step, options["slots"])
            figures.append([time.process_time() - start, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss])
    print(json.dumps(figures))


def main():
    print_heading("UMa, 4 users, 3 points", *(f"`{step}`" for step in STEPS), "Peak memory")
    first = None
    for title, changes in CASES.items():
        figures = json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(changes)]))
        times = [seconds for seconds, _ in figures]
        peak = f"{figures[-1][1] / 1e6:.0f} MB"
        if first is None:
            first = times
            print_row(title, *(f"{seconds:.2g} s" for seconds in times), peak)
        else:
            print_row(title, *(f"x {seconds / base:.1f}" for seconds, base in zip(times, first, strict=True)), peak)


if __name__ == "__main__":
    measure(json.loads(sys.argv[1])) if sys.argv[1:] else main()

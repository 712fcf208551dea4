"""How much of each frozen set `ml` certifies, and how fast, at the lowest SNR for which 99.9% is promised and above."""

from timing import print_heading, print_row  # isort: skip

import time

import mimobench
from mimobench.contract.from_blocks import observation

POINTS = {
    "rayleigh-64x32-qam16": (12, 14, 18),
    "correlated-64x32-qam16": (16, 18, 24),
    "uma-64x32-qam16": (19, 21, 32),
    "rayleigh-128x64-qam16": (16, 18),
}


def main():
    ml = mimobench.load_detector("ml")
    print_heading("Set", "SNR, dB", "Vectors", "Certified", "Milliseconds a vector")
    for name, points in POINTS.items():
        dataset = mimobench.open_dataset(name)
        ml.detect(observation(dataset.recipe, dataset.block(0), points[-1], slice(1)))
        for snr_db in points:
            blocks = [dataset.block(index) for index in range(8 if snr_db == points[0] else 2)]
            start = time.process_time()
            certified = [
                ml.detect(observation(dataset.recipe, block, snr_db, slice(None))).certified for block in blocks
            ]
            vectors, seconds = sum(flags.size for flags in certified), time.process_time() - start
            proven = sum(flags.sum() for flags in certified)
            print_row(f"`{name}`", snr_db, f"{vectors:,}", f"{proven:,}", f"{1e3 * seconds / vectors:.2f}")


if __name__ == "__main__":
    main()

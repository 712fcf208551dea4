"""One thread, 64 x 32, 16-QAM, 14 dB: each tuned detector beside its peer, on the same inputs in one run."""

import os
import sys
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
# As in mimobench's workers, so that no peer is slowed by the allocator.
if "MALLOC_TRIM_THRESHOLD_" not in os.environ:
    os.environ.update(MALLOC_MMAP_THRESHOLD_=str(32 << 20), MALLOC_TRIM_THRESHOLD_=str(256 << 20))
    os.execv(sys.executable, [sys.executable, *sys.argv])
sys.path[:0] = [str(Path(__file__).parents[1]), str(Path(__file__).parents[2] / "detectors" / "sionna")]

from dataclasses import replace

from mimobench_sionna import SionnaEP, SionnaKBest, SionnaLMMSE

from mimobench import load_detector
from mimobench.plugins.answers import ask
from support import draw, scenario_for

ROUNDS = 3
# Ours, its peer, the vectors that the peer is timed on, and the ratio aimed for with a channel for every vector.
PAIRS = [
    ("mmse", "Sionna LMMSE", SionnaLMMSE(), 1024, 15),
    ("ep", "Sionna EP", SionnaEP(), 256, 8),
    ("kbest", "Sionna K-best, k = 64", SionnaKBest(), 128, 5),
    ("ml", "Sionna EP", SionnaEP(), 256, 2),
    ("channelnet-mlp", "its eager form", load_detector("channelnet-mlp[kernel=false]"), 512, 4),
]


def vectors_a_second(detector, obs):
    start = time.process_time()
    _, search = ask(detector, obs)
    assert search is None or search.certified.all()
    return obs.y[..., 0].numel() / (time.process_time() - start)


def main():
    print("| Detector | Peer | Vectors a channel | Vectors a second | Peer's | Ratio | Aim |\n|---|---|" + "--:|" * 5)
    for vectors in (1, 16):
        obs, _ = draw(14, channels=1024 // vectors, vectors=vectors)
        for name, peer_name, peer, count, aim in PAIRS:
            runs = [
                (load_detector(name), obs),
                (peer, replace(obs, y=obs.y[: count // vectors], H=obs.H[: count // vectors])),
            ]
            for detector, _ in runs:
                detector.prepare(scenario_for(obs))
            # Turn and turn about, and the best of each, so that a busy moment favours neither.
            ours, theirs = map(
                max, zip(*([vectors_a_second(*run) for run in runs] for _ in range(ROUNDS + 1)), strict=True)
            )
            figures = f"{ours:,.0f} | {theirs:,.0f} | {ours / theirs:.1f} | {aim if vectors == 1 else ''}"
            print(f"| `{name}` | {peer_name} | {vectors} | {figures} |", flush=True)


if __name__ == "__main__":
    main()

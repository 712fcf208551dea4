"""One thread: the LDPC decoder beside Sionna's, and `list-ep` beside its two parents."""

from timing import best_times, print_heading, print_row  # isort: skip

from functools import partial

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from mimobench import load_detector
from mimobench.coding.decoder import decode
from mimobench.coding.ldpc import Code
from support import like


def decoders():
    """Sionna's never stops early, so the first row, where no word decodes, compares equal work."""
    code, chance = Code(4096, 3072), np.random.default_rng(0)
    theirs = LDPC5GDecoder(LDPC5GEncoder(code.k, code.n), num_iter=20)
    print_heading("Eb/N0, dB", "Wrong words of 32", "Sionna's", "Milliseconds a word", "Sionna's", "Ratio", left=0)
    for ebn0_db in (1.5, 2.4, 3.5):
        messages, variance = (
            chance.integers(2, size=(32, code.k), dtype=np.uint8),
            code.n / code.k / 2 / 10 ** (ebn0_db / 10),
        )
        llrs = np.float32(2 / variance * chance.normal(2.0 * code.encode(messages) - 1, variance**0.5))
        runs = [partial(decode, code, llrs), partial(theirs, torch.tensor(llrs))]
        wrong, times = [(np.asarray(run()) != messages).any(1).sum() for run in runs], best_times(runs, rounds=3)
        print_row(ebn0_db, *wrong, *(f"{1e3 * time / 32:.3g}" for time in times), f"{times[1] / times[0]:.0f}")


def lists():
    print_heading(
        "List size", "Vectors a channel", "`list-ep`, microseconds", "`ep`", "`kbest`", "Over their sum", left=0
    )
    for k, vectors in ((256, 16), (256, 1), (64, 16)):
        obs, _ = like("coded-uma-64x32-qam16", 15, 512 // vectors, vectors)
        names = (f"list-ep[k={k}]", "ep", f"kbest[k={k}]")
        times = best_times([partial(load_detector(name).detect_soft, obs) for name in names], rounds=9)
        print_row(k, vectors, *(f"{1e6 * time / 512:.0f}" for time in times), f"{times[0] / sum(times[1:]):.2f}")


if __name__ == "__main__":
    decoders()
    lists()

"""One thread, 16 x 8 at MCS 14: the time for a slot, from its samples to its messages, beside Sionna's receivers."""

from timing import best_times, print_heading, print_row  # isort: skip

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import sionna_slots
import torch
from sionna.phy import mimo, nr, ofdm

import mimobench
from mimobench.contract.from_blocks import slot_of
from mimobench.contract.scenario import scenario_of
from mimobench.contract.slot_answers import ask_estimator, ask_receiver
from mimobench.receivers.estimators.lmmse import LinearMMSE
from mimobench.receivers.estimators.ls import LeastSquares
from mimobench.receivers.pipeline import Detection
from mimobench.scoring.measures.bler import decode_received

SLOT_SECONDS = 0.5e-3
LAYOUT = {"prbs": 4, "mcs": 14, "dmrs": 2}
# Where each receiver loses about a tenth of its blocks. Our decoder stops early, so its time depends on the SNR.
LS_SNR = 18.5
LMMSE_SNR = 15.0
JOINT_SNR = 8.0
# Sionna's receiver is no quicker for each slot with more of them at once.
THEIR_SLOTS = 4


def own_set(path, slots, snr):
    return mimobench.generate(
        output=path, slots=slots, channel="uma", array="2x4", tx=8, speed="0:17", snr=snr, seed=5, jobs=1, **LAYOUT
    )


def theirs(slot, k_best):
    sender = sionna_slots.transmitter(users=8, mcs_table=1, **LAYOUT)
    detector = None
    if k_best:
        streams = mimo.StreamManagement(np.ones((1, 8), bool), 1)
        detector = ofdm.KBestDetector("bit", 8, 64, sender.resource_grid, streams, "qam", num_bits_per_symbol=4)
    y = slot.y[:THEIR_SLOTS].permute(0, 3, 1, 2)[:, None].contiguous()
    return partial(nr.PUSCHReceiver(sender, mimo_detector=detector), y, torch.tensor(slot.noise_var))


def in_process(dataset):
    """Seconds for a slot."""
    recipe = dataset.recipe
    at = {snr: slot_of(recipe, dataset.block(0), snr, slice(None)) for snr in recipe.snr_db}
    mmse = mimobench.load_detector("mmse")
    joint = mimobench.load_detector("joint")
    lmmse = LinearMMSE()
    for method in (lmmse, joint):
        method.prepare(scenario_of(recipe))

    def behind(estimator, slot):
        return decode_received(recipe.transmitter, Detection(mmse, slot, ask_estimator(estimator, slot)).llrs())

    runs = {
        "sionna": theirs(at[LS_SNR], k_best=False),
        "sionna k-best": theirs(at[LS_SNR], k_best=True),
        "ls": partial(behind, LeastSquares(), at[LS_SNR]),
        "lmmse": partial(behind, lmmse, at[LMMSE_SNR]),
        "joint": lambda: decode_received(recipe.transmitter, ask_receiver(joint, at[JOINT_SNR])),
    }
    times = dict(zip(runs, best_times(runs.values(), rounds=3), strict=True))
    return {name: spent / (THEIR_SLOTS if "sionna" in name else recipe.block_channels) for name, spent in times.items()}


def processor_seconds():
    """Those of this process and of all below it, with the workers that have ended."""
    here = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in (here, *here.children(recursive=True)))


def through_evaluate(folder):
    """Seconds for one more slot at one point, which leaves out the start of the worker."""
    points = list(LS_SNR + np.arange(-4, 4) / 2)
    spent = {}
    # The first run also imports PyTorch and compiles, so it does not count.
    for slots in (32, 16, 400):
        dataset = own_set(folder / f"{slots}.h5", slots, points)
        start = processor_seconds()
        mimobench.evaluate("mmse", dataset, estimator="ls", jobs=1, full=True, fresh=True)
        spent[slots] = processor_seconds() - start
    return (spent[400] - spent[16]) / (400 - 16) / len(points)


def main():
    with tempfile.TemporaryDirectory() as folder:
        dataset = own_set(Path(folder, "timed.h5"), 32, [JOINT_SNR, LMMSE_SNR, LS_SNR])
        times = in_process(dataset)
        dataset.close()
        times["evaluate"] = through_evaluate(Path(folder))
    rows = (
        ("Sionna's LS and LMMSE", "sionna", "sionna"),
        ("`ls` and `mmse`", "ls", "sionna"),
        ("`ls` and `mmse`, through `evaluate`", "evaluate", "sionna"),
        ("`lmmse` and `mmse`", "lmmse", "sionna"),
        ("Sionna's LS and K-best, K = 64", "sionna k-best", "sionna k-best"),
        ("`joint`", "joint", "sionna k-best"),
    )
    print_heading("Receiver, with decoding", "Milliseconds a slot", "Over the slot's 0.5 ms", "Speed over Sionna's")
    for title, name, peer in rows:
        spent = times[name]
        print_row(title, f"{1e3 * spent:.3g}", f"{spent / SLOT_SECONDS:.3g}", f"{times[peer] / spent:.3g}")


if __name__ == "__main__":
    main()

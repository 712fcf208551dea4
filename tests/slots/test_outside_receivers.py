"""Our sets of slots and our receivers, against Sionna's receiver and NVIDIA's published curves."""

import h5py
import numpy as np
import pytest
import sionna_slots
import torch
from sionna.phy import nr

import mimobench
from mimobench.scoring.protocol import Protocol
from support import score


def sionna_decodes(path, point):
    """Whether each block passes Sionna's CRC, and whether it is wrong, from the file alone."""
    dataset = mimobench.open_dataset(path)
    recipe = dataset.recipe
    layout = {name: getattr(recipe.slot, name) for name in ("prbs", "mcs", "mcs_table", "dmrs")}
    receiver = nr.PUSCHReceiver(sionna_slots.transmitter(users=recipe.tx, **layout), return_tb_crc_status=True)
    with h5py.File(path) as file:
        y = torch.from_numpy(file["y"][point]).movedim(3, 1)[:, None]
        answers = [receiver(some, float(file["noise_var"][point])) for some in y.split(16)]
        messages, passed = (torch.cat(parts).numpy() for parts in zip(*answers, strict=True))
        return passed, (messages != file["messages"][()]).any(2)


@pytest.mark.parametrize(
    ("options", "slots"),
    [
        ({"tx": 2, "prbs": 2, "mcs": 5, "dmrs": 3}, 1),
        pytest.param({"tx": 7, "prbs": 2, "mcs": 20, "dmrs": 1}, 1, marks=pytest.mark.slow),
        pytest.param({"tx": 12, "prbs": 11, "mcs": 24, "mcs_table": 2}, 2, marks=[pytest.mark.slow, pytest.mark.long]),
    ],
)
def test_sionnas_receiver_passes_the_crc_on_our_files(tmp_path, options, slots):
    dataset = mimobench.generate(output=tmp_path / "set.h5", slots=slots, rx=24, snr=[40], **options)
    passed, wrong = sionna_decodes(dataset.path, 0)
    assert passed.shape == (slots, options["tx"]) and passed.all() and not wrong.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "snr_db", "slots"),
    [
        ("slot-umi-4x2-mcs14", 6, 96),
        pytest.param("slot-umi-4x2-mcs14", 9, 1024, marks=pytest.mark.long),
        pytest.param("slot-uma-16x8-mcs14", 17, 192, marks=pytest.mark.long),
    ],
)
def test_ls_and_mmse_have_the_bler_of_sionnas_chain(here, tmp_path, name, snr_db, slots):
    dataset = mimobench.generate(name, tmp_path / "set.h5", slots=slots, snr=[snr_db], seed=3)
    theirs = sionna_decodes(dataset.path, 0)[1].sum(1)
    result = score(here, "mmse", dataset, protocol=Protocol(estimator="ls"), full=True)
    ours = result.counts[snr_db]["block_errors"]
    print(f"{name} at {snr_db} dB: {ours.sum()} wrong blocks against Sionna's {theirs.sum()}")
    # Both saw the same slots, so one standard error of either figure is ample for their two decoders.
    assert theirs.sum() > 30 and abs(ours.mean() - theirs.mean()) < theirs.std() / np.sqrt(slots)


# The SNR for BLER 0.1 on the curves of NVlabs/neural_rx, whose Eb/N0 lies 5.33 dB below our SNR.
@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(("detector", "estimator", "published_db"), [("mmse", "ls", 9.52), ("kbest", "true", 7.05)])
def test_nvidias_published_slot(here, tmp_path, detector, estimator, published_db):
    channel = {"channel": "tdl", "profile": "B100,C300", "speed": "0:56,0:14", "carrier": 2.14, "rx": 4, "tx": 2}
    points = [round(published_db + step, 2) for step in (-0.5, 0.5)]
    dataset = mimobench.generate(output=tmp_path / "set.h5", slots=500, prbs=132, snr=points, seed=3, **channel)
    crossing = score(here, detector, dataset, protocol=Protocol(estimator=estimator), full=True).crossing
    print(f"{detector} behind {estimator}: {crossing.snr_db:.2f} dB ({crossing.low:.2f} to {crossing.high:.2f})")
    assert crossing.snr_db == pytest.approx(published_db, abs=0.25)

from itertools import islice

import numpy as np
import pytest
import torch
from scipy import stats

import mimobench
from mimobench import MimobenchError, TrainableDetector
from mimobench.data.bank import open_bank
from mimobench.signal.qam import Qam
from mimobench.signal.real import real_matrix, real_vector
from mimobench.weights.files import read_weights


def first(*arguments, **options):
    return next(iter(mimobench.training_data(*arguments, **options)))


def test_a_batch_follows_the_model_at_an_observations_scale():
    batch = first("rayleigh-8x8-qam16", channels=2000, vectors=3, snr="12:12")
    noise = batch["y"] - batch["x"] @ batch["H"].mT
    assert np.allclose(Qam(16).points[batch["symbols"]], batch["x"]) and batch["y"].shape == (2000, 3, 8)
    assert batch["H"].abs().square().mean() == pytest.approx(1 / 8, rel=0.02)
    assert [noise.abs().square().mean(), batch["noise_var"].mean()] == pytest.approx([10**-1.2] * 2, rel=0.03)


def test_they_are_the_trainers_draws(tmp_path):
    seen = []

    class Spy(TrainableDetector):
        def build(self, scenario):
            return torch.nn.Linear(128, 64)

        def loss(self, network, batch):
            seen.append(batch)
            return network(batch.y).square().mean()

        def estimate(self, network, H, y, noise_var):
            return network(y)

    mimobench.train(Spy(), tmp_path / "w", dataset="uma-64x32-qam16", steps=2, channels=5, vectors=2, seed=7)
    given = islice(mimobench.training_data("uma-64x32-qam16", channels=5, vectors=2, seed=7), 2)
    for ours, theirs in zip(seen, given, strict=True):
        assert torch.equal(ours.H, real_matrix(theirs["H"])) and torch.equal(ours.y, real_vector(theirs["y"]))


def test_it_never_yields_a_test_banks_users():
    tested = torch.from_numpy(open_bank("uma-nlos-64x32").read(range(512))).mT.flatten(0, 1)
    assert (tested.conj() @ first("uma-64x32-qam16", channels=4)["H"]).abs().max() < 0.9999
    with pytest.raises(MimobenchError, match="test bank"):
        mimobench.training_data("uma-64x32-qam16", channel="uma-nlos-64x32")


def test_workers_share_the_batches_out():
    data = mimobench.training_data("rayleigh-8x8-qam16", channels=2)
    loaded = islice(torch.utils.data.DataLoader(data, batch_size=None, num_workers=2), 5)
    assert all(torch.equal(ours["y"], theirs["y"]) for ours, theirs in zip(islice(data, 5), loaded, strict=True))


def test_options_add_csi_error_and_heavy_tails():
    clean, blurred = (first("rayleigh-8x8-qam16", channels=500, csi_snr=level) for level in (None, 10))
    assert torch.equal(clean["y"], blurred["y"])
    assert (blurred["H"] - clean["H"]).abs().square().mean() == pytest.approx(0.1 / 8, rel=0.03)
    batch = first("rayleigh-8x8-qam16", channels=500, noise="student-t")
    noise = (batch["y"] - batch["x"] @ batch["H"].mT).real / (batch["noise_var"][..., None] / 2).sqrt()
    assert stats.kstest(noise.flatten(), stats.t(3, scale=3**-0.5).cdf).pvalue > 1e-3


def test_rician_channels_and_unequal_powers_are_trainable(tmp_path):
    options = {"channel": "rician", "k_factor": 10, "rx": 32, "tx": 4, "snr": "5:10"}
    even, spread = (first(channels=2000, power_spread=width, **options)["H"] * 32**0.5 for width in (None, 12))
    assert even.abs().pow(4).mean() == pytest.approx(142 / 121, abs=0.01)
    assert (10 * spread.abs().square().mean(1).log10()).std() == pytest.approx(12 / 12**0.5, rel=0.03)
    path = mimobench.train("oampnet", tmp_path / "w", steps=2, power_spread=12, **options)
    assert "--k-factor 10.0 --power-spread 12" in read_weights(path).record["command"]

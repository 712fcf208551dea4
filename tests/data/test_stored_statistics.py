"""The model, recovered with h5py from the stored arrays alone."""

import h5py
import numpy as np
import pytest
from scipy import stats

import mimobench


def stored(tmp_path, **options):
    settings = {"rx": 16, "tx": 8, "snr": "5,20", "channels": 1024, "vectors": 8} | options
    with h5py.File(mimobench.generate(output=tmp_path / "set.h5", **settings).path) as file:
        arrays = {name: file[name][()] for name in file}
    arrays["clean"] = arrays["constellation"][arrays["symbols"]] @ arrays.get("H_true", arrays["H"]).mT
    return arrays


def assert_mean(samples, expected):
    """`samples` has one row for each channel."""
    means = samples.reshape(len(samples), -1).mean(1)
    assert abs(means.mean() - expected) < 4 * means.std() / np.sqrt(len(means)) + 1e-6 * abs(expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"channel": "correlated", "qam": 256},
        {"noise": "laplace"},
        {"csi_snr": 10},
        {"channel": "rician", "power_spread": 20},
        {"channel": "uma-nlos-64x32", "rx": 64, "tx": 32, "channels": 256},
    ],
)
def test_snr(tmp_path, options):
    data = stored(tmp_path, **options)
    for y, snr_db, variance in zip(data["y"], data["snr_db"], data["noise_var"], strict=True):
        assert_mean(np.abs(y - data["clean"]) ** 2, variance)
        assert_mean(np.abs(data["clean"]) ** 2, variance * 10 ** (snr_db / 10))


def test_points_share_their_noise(tmp_path):
    data = stored(tmp_path)
    unit = (data["y"] - data["clean"]) / np.sqrt(data["noise_var"])[:, None, None, None]
    assert np.allclose(unit[0], unit[1], atol=1e-4)


def test_symbols_are_uniform(tmp_path):
    assert stats.chisquare(np.bincount(stored(tmp_path, qam=64)["symbols"].ravel(), minlength=64)).pvalue > 1e-3


@pytest.mark.parametrize("rho", [0.0, 0.6, 0.9])
def test_kronecker_correlation(tmp_path, rho):
    H = stored(tmp_path, channel="correlated", rho=rho)["H"]
    for down, across in [(0, 0), (1, 0), (0, 1), (3, 0), (0, 2), (1, 1)]:
        products = 16 * H[:, down:, across:] * H[:, : 16 - down, : 8 - across].conj()
        assert_mean(products.real, rho ** (down + across))
        assert_mean(products.imag + 1, 1)
    assert_mean((16 * H * H).real, 0)


def test_csi_error(tmp_path):
    data = stored(tmp_path, csi_snr=15)
    error = data["H"] - data["H_true"]
    assert_mean(np.abs(error) ** 2, 10**-1.5 / 16)
    assert_mean((error * data["H_true"].conj()).real, 0)


@pytest.mark.parametrize(
    ("kind", "law"),
    [("gaussian", stats.norm()), ("student-t", stats.t(3, scale=3**-0.5)), ("laplace", stats.laplace(scale=0.5**0.5))],
)
def test_noise_tails(tmp_path, kind, law):
    data = stored(tmp_path, noise=kind)
    noise = (data["y"][0] - data["clean"]) / np.sqrt(data["noise_var"][0] / 2)
    for threshold in (1, 2, 3.5):
        assert_mean(np.abs(np.stack([noise.real, noise.imag], -1)) > threshold, 2 * law.sf(threshold))
    assert_mean((np.abs(noise.real) > 1) & (np.abs(noise.imag) > 1), (2 * law.sf(1)) ** 2)


@pytest.mark.parametrize("k_factor", [-3, 4, 15])
def test_rician_k_factor_and_line_of_sight(tmp_path, k_factor):
    H, ratio = 4 * stored(tmp_path, channel="rician", k_factor=k_factor)["H"], 10 ** (k_factor / 10)
    assert_mean(np.abs(H) ** 2, 1)
    assert_mean(np.abs(H) ** 4, (ratio**2 + 4 * ratio + 2) / (ratio + 1) ** 2)
    # A plane wave turns by the same angle from each antenna to the next, and each user has an angle of its own.
    steps = H[:, 1:] * H[:, :-1].conj()
    assert_mean((steps[:, :-2] * steps[:, 2:].conj()).real, (ratio / (ratio + 1)) ** 2)
    assert_mean((steps[:, :, 1:] * steps[:, :, :-1].conj()).real + 1, 1)
    assert stats.kstest(np.angle(steps.sum(1)).ravel(), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


@pytest.mark.parametrize("channel", ["rayleigh", "correlated"])
def test_power_spread(tmp_path, channel):
    spread, even = (stored(tmp_path, channel=channel, power_spread=width, force=True)["H"] for width in (12, None))
    gains_db = 20 * np.log10(np.linalg.norm(spread, axis=1) / np.linalg.norm(even, axis=1))
    assert np.ptp(gains_db) == pytest.approx(12, abs=1e-3)
    assert stats.kstest(gains_db.ravel(), stats.uniform(gains_db.min(), 12).cdf).pvalue > 1e-3
    assert_mean(np.abs(spread) ** 2, 1 / 16)

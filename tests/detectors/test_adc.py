"""Coarse ADCs: the stage, and the detectors that are told of it."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import mimobench
from mimobench import Detector, MimobenchError
from mimobench.channels.stages.adc import STEPS
from mimobench.data.recipe import Recipe
from mimobench.detectors.classical.quantised import Likelihood
from mimobench.detectors.classical.sites import Gaussian
from mimobench.report.terminal import report
from mimobench.signal.real import real_matrix, real_vector
from mimobench.training.conditions import training_recipe
from mimobench.weights.files import read_weights
from support import decide, draw, estimates, findings, llrs, observation, rates, score, whole

AWARE = ("bussgang", "gamp", "ep-adc")


def quantised(bits, snr_db, channels, vectors, **fields):
    recipe = Recipe.from_dict(
        {"adc_bits": bits, "snr_db": (snr_db,), "channels": channels, "vectors": vectors} | fields
    )
    data = whole(recipe)
    return observation(recipe, data, recipe.snr_db[0], slice(None), accepts=["adc"]), data["symbols"]


@pytest.mark.parametrize("bits", STEPS)
def test_each_step_distorts_a_gaussian_least(bits):
    inputs = np.linspace(-8, 8, 200_001)

    def distortion(step):
        levels = (np.floor(inputs / step).clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) + 0.5) * step
        return (inputs - levels) ** 2 @ stats.norm.pdf(inputs)

    best = optimize.minimize_scalar(distortion, bounds=(STEPS[bits] / 2, 2 * STEPS[bits]), method="bounded")
    assert STEPS[bits] == pytest.approx(best.x, rel=5e-3)


@given(st.integers(1, 8), st.integers(-5, 30))
def test_y_is_the_middle_of_the_bin_that_the_unquantised_signal_fell_in(bits, snr_db):
    obs, _ = quantised(bits, snr_db, 3, 4, rx=5, tx=3)
    before, _ = draw(snr_db, 3, 4, rx=5, tx=3)
    step = STEPS[bits] * ((obs.H.abs().square().sum(2) + obs.noise_var) / 2).sqrt()[..., None]
    assert obs.adc.shape == (3, 5, 2**bits - 1)
    assert obs.adc.numpy() == pytest.approx(step * torch.arange(1 - 2 ** (bits - 1), 2 ** (bits - 1)), rel=1e-5)
    for part in (torch.real, torch.imag):
        bins = (part(before.y)[..., None] > obs.adc[:, None]).sum(3)
        assert part(obs.y).numpy() == pytest.approx((bins + 0.5 - 2 ** (bits - 1)) * step[:, None, :, 0], rel=1e-5)


@given(st.floats(-3, 3), st.floats(0.01, 2), st.integers(1, 3))
def test_the_output_step_gives_the_moments_of_the_signal_in_its_bin(mean, variance, bits):
    obs, _ = quantised(bits, 5, 1, 1, rx=1, tx=1)
    noise, edges = obs.noise_var / 2, [-np.inf, *obs.adc[0, 0].tolist(), np.inf]
    upper = np.searchsorted(edges, obs.y.real.item())
    signal = Gaussian(*(torch.full((1, 1, 2), value, dtype=torch.float64) for value in (mean, variance)))
    slope, curvature = (part[0, 0, 0].item() for part in Likelihood(obs, noise).evidence(signal))
    z = np.linspace(-12, 12, 20_001)
    mass = stats.norm.cdf(edges[upper], z, noise**0.5) - stats.norm.cdf(edges[upper - 1], z, noise**0.5)
    weights = mass * stats.norm.pdf(z, mean, variance**0.5)
    first, second = (integrate.trapezoid(weights * z**power) / integrate.trapezoid(weights) for power in (1, 2))
    assert (mean + variance * slope, variance - variance**2 * curvature) == pytest.approx(
        (first, second - first**2), abs=2e-3
    )


def test_at_one_bit_bussgang_is_the_estimator_of_the_arcsine_law():
    obs, _ = quantised(1, 5, 4, 3, rx=16, tx=8, qam=4)
    H = real_matrix(obs.H).double()
    inputs = H @ H.mT / 2 + obs.noise_var / 2 * torch.eye(32)
    rms = inputs.diagonal(dim1=1, dim2=2).sqrt()[..., None]
    gained = math.sqrt(2 / math.pi) * H / rms
    filters = torch.linalg.solve(2 / math.pi * (inputs / rms / rms.mT).clamp(-1, 1).asin(), gained)
    expected = real_vector(obs.y).sign().double() @ filters / (filters * gained).sum(1, keepdim=True)
    assert real_vector(torch.tensor(estimates("bussgang", obs))).numpy() == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("name", AWARE)
def test_the_contract_holds_and_llrs_are_calibrated_behind_an_adc(name):
    assert not any(findings(lambda: mimobench.load_detector(name), 10, rx=16, tx=4, adc_bits=2).values())
    obs, sent = quantised(2, 8, 64, 4, rx=32, tx=4)
    best, as_given = rates(llrs(name, obs), sent)
    assert as_given > best - 0.01 and as_given > rates(llrs("mmse", obs), sent)[1]


@pytest.mark.parametrize("name", AWARE)
@pytest.mark.parametrize(("bits", "snr_db"), [(1, 120), (8, 120), (3, -40)])
def test_answers_are_finite_at_any_snr(name, bits, snr_db):
    for sizes in ({"rx": 8, "tx": 2}, {"rx": 2, "tx": 4}):
        obs, _ = quantised(bits, snr_db, 8, 2, **sizes)
        assert np.isfinite(estimates(name, obs)).all() and not np.isnan(llrs(name, obs)).any()


@pytest.mark.parametrize("name", AWARE)
def test_eight_bits_decide_almost_as_none_do(name):
    sizes = {"rx": 16, "tx": 8}
    (obs, sent), (before, _) = quantised(8, 13, 64, 8, **sizes), draw(13, 64, 8, **sizes)
    coarse, fine = ((decide(name, each) != sent).sum((1, 2)) for each in (obs, before))
    assert fine.sum() > 50 and abs((coarse - fine).sum()) <= 3 * np.sqrt(np.square(coarse - fine).sum()) + 1


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(("dataset", "most_db"), [("adc3-64x32-qam16", 17.8), ("adc1-64x16-qam4", 9.6)])
def test_gamp_reaches_its_target_and_ep_adc_is_level(scorer, dataset, most_db):
    gamp, ep = (score(scorer, name, mimobench.open_dataset(dataset), near_target=True) for name in ("gamp", "ep-adc"))
    assert gamp.crossing.snr_db < most_db and ep.crossing.minus(gamp.crossing).value < 0.1


def test_on_3gpp_channels_ep_adc_is_ahead_of_gamp():
    recipe = training_recipe("uma-64x32-qam16", None, {"tx": 8})[0]
    fields = {key: value for key, value in recipe.as_dict().items() if key not in ("snr_db", "channels", "vectors")}
    obs, sent = quantised(3, 14, 64, 2, **fields)
    lead = ((decide("gamp", obs) != sent).sum((1, 2))) - (decide("ep-adc", obs) != sent).sum((1, 2))
    assert lead.sum() > 3 * np.sqrt(np.square(lead).sum())


@pytest.fixture(scope="module", params=[".h5", ".zarr", ".mat"])
def dataset(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("adc") / f"set{request.param}"
    return mimobench.generate(output=path, rx=8, tx=2, snr="10,20", channels=70, vectors=2, adc_bits=2)


def test_only_a_detector_that_accepts_the_thresholds_gets_them(here, dataset):
    class Blind(Detector):
        def detect(self, obs):
            assert (obs.adc is not None) == bool(self.accepts)
            return obs.y @ torch.linalg.pinv(obs.H).mT

    class Told(Blind):
        accepts = ("adc",)

    assert [score(here, kind, dataset).label for kind in (Blind, Told)] == ["Blind (blind to the ADC)", "Told"]


def test_ml_is_not_ml_the_bound_is_none_and_the_caption_says_why(here, tmp_path):
    dataset = mimobench.generate(output=tmp_path / "x.h5", rx=8, tx=2, snr="10", channels=4, adc_bits=3)
    ml, bound = (score(here, name, dataset) for name in ("ml", "bound"))
    assert "not ML" in ml.label and not ml.points[0].is_ml
    assert bound.label == "bound (no bound with 3-bit ADCs)" and not bound.is_bound
    assert "Rayleigh 8x2 16-QAM, 3-bit ADCs, exact CSI" in report([ml])
    assert "trained for Rayleigh" in score(here, "oampnet", dataset).label


def test_training_has_the_adc_of_its_set_and_the_weights_say_so(tmp_path):
    batch = next(iter(mimobench.training_data("adc1-64x16-qam4", channels=2, vectors=3)))
    assert batch["adc"].shape == (2, 3, 64, 1) and batch["y"].real.abs().allclose(batch["y"].imag.abs())
    path = mimobench.train("amic-net[layers=2]", tmp_path / "w", rx=8, tx=2, snr="10:20", adc_bits=2, steps=1)
    weights = read_weights(path)
    assert "2-bit ADCs" in weights.describe() and "--adc-bits 2" in weights.record["command"]
    assert weights.record["format_version"] == 2


@pytest.mark.parametrize("bits", [0, 9, 2.5, True])
def test_impossible_bits_get_one_line(tmp_path, bits):
    with pytest.raises(MimobenchError, match="from 1 to 8"):
        mimobench.generate(output=tmp_path / "x.h5", adc_bits=bits)


def test_a_recipe_from_a_later_release_says_upgrade():
    with pytest.raises(MimobenchError, match="upgrade mimobench"):
        Recipe.from_dict({"phase_noise": 3})

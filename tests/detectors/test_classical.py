from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mimobench import MimobenchError, load_detector
from mimobench.contract.detector import gives_llrs
from mimobench.data.catalogue import catalogue
from mimobench.plugins.registry import registered
from mimobench.signal.qam import ORDERS, Qam
from support import RECEIVERS, REFERENCES, decide, draw, estimates, llrs, observe, scenario_for, ser_and_error, whole

BUILT_IN = [
    name
    for name, points in registered().items()
    if points[0].dist.name == "mimobench" and name not in (*RECEIVERS, *REFERENCES)
]
ROBUST = ["mmse", "ep", "kbest", "ml", "mmse-sic", "mmse-pic", "list-ep"]


@pytest.mark.parametrize("name", ["zf", "mmse", "vblast", "ep", "kbest", "ml", "oamp", "mmse-sic", "mmse-pic"])
@pytest.mark.parametrize(("order", "snr_db"), [(4, 5), (16, 12), (64, 18), (256, 24)])
def test_identity_channel_matches_the_closed_form(name, order, snr_db):
    qam, noise_var = Qam(order), 10 ** (-snr_db / 10)
    sent = np.random.default_rng(order).integers(order, size=(1, 1000, 4))
    obs = observe(np.eye(4, dtype=complex)[None], sent, order, noise_var)
    one_axis = 2 * (1 - 1 / qam.side) * stats.norm.sf(qam.spacing / 2 / np.sqrt(noise_var / 2))
    errors = int((decide(name, obs) != sent).sum())
    assert stats.binomtest(errors, sent.size, 1 - (1 - one_axis) ** 2).pvalue > 1e-3


def test_mmse_is_unbiased():
    obs, _ = draw(3, channels=3, rx=6, tx=5)
    columns = replace(obs, y=obs.H.mT.contiguous())
    assert np.allclose(np.diagonal(estimates("mmse", columns), axis1=1, axis2=2), 1, atol=1e-4)


def test_vblast_is_ordered_cancellation_with_a_new_inverse_at_each_step():
    obs, _ = draw(12, channels=40, vectors=1, rx=7, tx=6, channel="correlated")
    for H, (y,), (decided,) in zip(obs.H.numpy().astype(complex), obs.y.numpy(), decide("vblast", obs), strict=True):
        left = list(range(6))
        while left:
            inverse = np.linalg.pinv(H[:, left])
            row = np.linalg.norm(inverse, axis=1).argmin()
            user = left.pop(row)
            assert decided[user] == Qam(16).nearest(inverse[row] @ y[:, None])[0]
            y = y - H[:, user] * Qam(16).points[decided[user]]


@pytest.mark.parametrize(
    "name",
    [
        "mmse",
        "zf",
        "vblast",
        "mmse-sic",
        "ep",
        "mmse-pic",
        "kbest[k=5]",
        "kbest[k=40]",
        "list-ep[k=9]",
        "oamp",
        "amp[iterations=4]",
        "lama[iterations=4]",
        "admin[step=1]",
        "ep-robust[iterations=7]",
        "nag-mcmc[chains=18,steps=2]",
    ],
)
@given(
    st.integers(1, 19),
    st.integers(0, 9),
    st.sampled_from(ORDERS),
    st.integers(1, 18),
    st.integers(1, 3),
    st.integers(0, 25),
)
def test_kernel_matches_its_plain_form(name, tx, spare, qam, channels, vectors, snr_db):
    obs, _ = draw(snr_db, channels, vectors, rx=tx + spare, tx=tx, qam=qam)
    plain = load_detector(name)
    plain.kernel = False
    # Rounding can tip one of EP's or K-best's discrete choices.
    close = np.isclose(estimates(name, obs), estimates(plain, obs), atol=2e-2, rtol=2e-2).all(2)
    assert (~close).sum() <= (name not in ("mmse", "zf"))
    if gives_llrs(plain):
        ours, theirs = (np.tanh(llrs(detector, obs) / 2) for detector in (name, plain))
        assert (np.abs(ours - theirs) > 0.03).any((2, 3)).sum() <= (name not in ("mmse", "zf"))


@pytest.mark.parametrize("name", ["mmse", "ep", "kbest"])
def test_kernel_gives_the_plain_decisions_at_full_size(name):
    obs, _ = draw(15, channels=20, vectors=2, channel="correlated")
    assert (decide(name, obs) != decide(f"{name}[kernel=false]", obs)).any(2).sum() <= 1


@pytest.mark.parametrize("name", [*ROBUST, "mmse[kernel=false]", "ep[kernel=false]"])
@pytest.mark.parametrize("dataset", ["rayleigh-64x32-qam64", "correlated-64x32-qam16", "uma-64x32-qam16"])
def test_no_errors_at_very_high_snr(name, dataset):
    recipe = replace(catalogue()[dataset].recipe, channels=12, vectors=4)
    data = whole(recipe)
    for noise_var in (0.5e-6, 0.5e-10, 0.0):
        assert np.array_equal(decide(name, observe(data["H"], data["symbols"], recipe.qam, noise_var)), data["symbols"])


@pytest.mark.parametrize("name", ROBUST)
def test_no_errors_on_a_channel_too_ill_conditioned_for_single_precision(name):
    obs, sent = draw(channels=8, rx=8, tx=8)
    left, _, right = np.linalg.svd(obs.H.numpy())
    H = (left * np.geomspace(1, 2e-4, 8)) @ right
    assert np.array_equal(decide(name, observe(H, sent, 16, 0.0)), sent)


def hard_case(case):
    sizes = {"one user": (64, 1), "one antenna": (1, 1), "more users": (6, 10)}.get(case, (64, 32))
    obs, sent = draw(-20 if case == "-20 dB" else 14, channels=2, vectors=2, rx=sizes[0], tx=sizes[1])
    H = obs.H.numpy().copy()
    if case.startswith("equal"):
        H[:, :, 1:4] = H[:, :, :1]
    if case == "zero column":
        H[:, :, 0] = 0
    return observe(H, sent, 16, 0.0 if "no noise" in case else obs.noise_var)


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize(
    "case", ["-20 dB", "one user", "one antenna", "equal columns", "equal, no noise", "zero column", "more users"]
)
def test_answers_finitely_or_declines(name, case):
    obs = hard_case(case)
    detector = load_detector({"ml": "ml[nodes=300000]", "ml-gurobi": "ml-gurobi[seconds=0.05]"}.get(name, name))
    reason = detector.decline(scenario_for(obs))
    assert len(reason) > 20 if reason else np.isfinite(estimates(detector, obs)).all()
    assert reason or not gives_llrs(detector) or not np.isnan(llrs(detector, obs)).any()


def test_lama_and_oamp_beat_mmse_on_rayleigh():
    obs, sent = draw(13, channels=64, vectors=8)
    mmse, _ = ser_and_error(decide("mmse", obs), sent)
    assert all(ser_and_error(decide(name, obs), sent)[0] < mmse / 3 for name in ("lama", "oamp"))


def test_oamp_equals_its_textbook_form_with_an_inverse_in_each_layer():
    obs, _ = draw(14, channels=1, vectors=1, rx=8, tx=4)
    H, y = obs.H[0].numpy().astype(complex), obs.y[0, 0].numpy()
    H, y = np.block([[H.real, -H.imag], [H.imag, H.real]]), np.concatenate([y.real, y.imag])
    x, s, levels = np.zeros(8), obs.noise_var / 2, Qam(16).levels
    for _ in range(3):
        v = max((np.sum((y - H @ x) ** 2) - 16 * s) / np.sum(H**2), 1e-9)
        W = v * H.T @ np.linalg.inv(v * H @ H.T + s * np.eye(16))
        W *= 8 / np.trace(W @ H)
        t = (v * np.sum((np.eye(8) - W @ H) ** 2) + s * np.sum(W**2)) / 8
        x = torch.softmax(torch.tensor(-(((x + W @ (y - H @ x))[:, None] - levels) ** 2) / (2 * t)), 1).numpy() @ levels
    assert np.allclose(estimates("oamp[iterations=3]", obs)[0, 0], x[:4] + 1j * x[4:], atol=1e-3)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("mmes", "did you mean 'mmse'"),
        ("ep[iteration=3]", "did you mean 'iterations'"),
        ("ep[iterations=0]", "out of range"),
        ("ep[iterations=2.5]", "whole number"),
        ("ep[damping=nan]", "out of range"),
        ("ep[iterations]", "KEY=VALUE"),
        ("kbest[k=1e9]", "out of range"),
        ("detnet[size=big]", "compact, published"),
        ("absent.py:X", "does not exist"),
    ],
)
def test_bad_names_and_parameters(spec, message):
    with pytest.raises(MimobenchError, match=message):
        load_detector(spec)

"""LLRs, against Sionna, enumeration and rates from code that we did not write."""

import itertools
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import mimobench
from mimobench.signal.qam import ORDERS, Qam
from support import FIXTURES, REFERENCES, draw, estimates, like, llrs, rates, score, table

INDEPENDENT = table(FIXTURES / "independent-rate.csv")
OURS = {"mmse": "mmse", "ep averaged": "ep", "kbest": "kbest", "list-ep": "list-ep"}
SETS = {
    ("rayleigh", "64"): "coded-rayleigh-64x32-qam16",
    ("correlated", "64"): "coded-correlated-64x32-qam16",
    ("uma", "64"): "coded-uma-64x32-qam16",
    ("rayleigh", "32"): "coded-rayleigh-32x32-qam16",
}


def exact_llrs(log_weights, labels):
    """From candidates on the last axis of `log_weights`, whose bits are the rows of `labels`."""
    sums = [[special.logsumexp(log_weights[..., bit == value], -1) for bit in labels.T] for value in (1, 0)]
    return np.moveaxis(np.subtract(*sums), 0, -1)


@given(st.sampled_from(ORDERS), st.complex_numbers(max_magnitude=2), st.floats(0.02, 3))
def test_llrs_of_a_gaussian_estimate_are_the_sums_over_the_constellation(order, estimate, variance):
    qam = Qam(order)
    expected = exact_llrs(-(np.abs(estimate - qam.points) ** 2) / variance, qam.bits_of(np.arange(order)))
    assert mimobench.llrs_from_gaussian(np.array([estimate]), variance, qam.points)[0].numpy() == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize(("order", "tx"), [(4, 4), (16, 2), (64, 1)])
def test_map_equals_a_plain_enumeration(order, tx):
    (obs, _), qam = draw(8, 3, 2, rx=3, tx=tx, qam=order), Qam(order)
    candidates = np.array(list(itertools.product(range(order), repeat=tx)))
    distances = np.abs(obs.y.numpy()[:, :, None] - (qam.points[candidates] @ obs.H.numpy().mT)[:, None]) ** 2
    expected = exact_llrs(-distances.sum(3) / obs.noise_var, qam.bits_of(candidates).reshape(len(candidates), -1))
    assert llrs("map", obs).reshape(expected.shape) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("order", ORDERS)
def test_mmses_llrs_are_sionnas_after_reordering(order):
    from sionna.phy import mapping, mimo

    (obs, _), qam = draw(12, 16, 1, rx=12, tx=6, qam=order), Qam(order)
    noise = obs.noise_var * torch.eye(12, dtype=torch.complex64).expand(16, -1, -1)
    theirs = mimo.LinearDetector("lmmse", "bit", "app", "qam", qam.bits)(obs.y[:, 0], obs.H, noise).numpy()
    # Each of Sionna's bits is one of ours, or its complement.
    ours_by_point = qam.bits_of(qam.nearest(mapping.Constellation("qam", qam.bits).points.numpy()))
    match = (2.0 * ours_by_point - 1).T @ (2.0 * qam.bits_of(np.arange(order)) - 1) / order
    assert np.array_equal(np.abs(match).sum(0), np.ones(qam.bits)) and np.abs(match).max() == 1
    assert llrs("mmse", obs)[:, 0] @ match == pytest.approx(theirs, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("theirs", OURS)
@pytest.mark.parametrize("condition", SETS)
@pytest.mark.slow
@pytest.mark.long
def test_rates_are_the_independent_ones_or_better(theirs, condition):
    rows = [row for row in INDEPENDENT if (row["channel"], row["rx"], row["llrs"]) == (*condition, theirs)]
    for row in rows:
        # Drops differ much, and the independent mmse rates are those of the bank's first 64.
        obs, sent = like(SETS[condition], float(row["snr_db"]), *((64, 32) if "uma" in condition else (512, 2)))
        best, _ = rates(llrs(OURS[theirs], obs), sent)
        assert best > float(row["rate"]) - 0.01, row
        assert theirs != "mmse" or best < float(row["rate"]) + 0.01, row
    assert len(rows) >= 3


@pytest.fixture(scope="module")
def four_by_four():
    obs, sent = draw(13, 96, 4, rx=4, tx=4)
    return obs, sent, llrs("map", obs)


BUILT_IN = [row for row in mimobench.list_detectors() if row["package"] == "mimobench"]
SOFT = [row["name"] for row in BUILT_IN if row["soft"] and row["role"] == "detector"]


@pytest.mark.parametrize("name", [name for name in SOFT if name not in ("map", *REFERENCES, "re-mimo")])
def test_no_detector_has_a_higher_rate_than_map(four_by_four, name):
    obs, sent, oracle = four_by_four
    name = "gepnet[weights=gepnet-rayleigh-8x8-qam16]" if name == "gepnet" else name
    assert rates(llrs(name, obs), sent)[0] < rates(oracle, sent)[0] + 0.003


# An SNR at which two users reach a rate of about one half, and the range around it that the tests cover.
HALFWAY_DB = {4: 0, 16: 7, 64: 13, 256: 19}
OFFSETS_DB = st.integers(-12, 24)


@given(st.sampled_from(ORDERS), st.sampled_from([2, 4]), OFFSETS_DB, st.integers(0, 99))
def test_the_leaders_lose_no_rate_to_mmse_on_small_systems(order, rx, offset_db, seed):
    obs, sent = draw(HALFWAY_DB[order] + offset_db, 256, 2, rx=rx, tx=2, qam=order, seed=seed)
    linear = rates(llrs("mmse", obs), sent, order)[1]
    for name in ("kbest", "kbest[k=8]", "ep", "list-ep"):
        assert rates(llrs(name, obs), sent, order)[1] > linear - 0.01, name


def test_kbest_loses_no_word_at_256_qam(here, tmp_path):
    dataset = mimobench.generate(
        output=tmp_path / "x.h5", rx=4, tx=2, qam=256, snr="21", channels=512, vectors=8, seed=5
    )
    (point,) = score(here, "kbest", dataset, measure="bler").points
    assert (point.codewords, point.block_errors) == (16, 0)
    assert point.rate_as_given == pytest.approx(0.853, abs=0.001)


@pytest.mark.parametrize("name", ["kbest[k=256]", "list-ep", "kbest[k=256,kernel=false]"])
def test_a_list_that_prunes_nothing_gives_maps_llrs(name):
    obs, _ = draw(6, 8, 2, rx=2, tx=2)
    name = name.replace("k=256", "k=256,floor=60")
    assert llrs(name, obs).clip(-20, 20) == pytest.approx(llrs("map", obs).clip(-20, 20), abs=2e-3)


def weighted_for(name, order):
    """Its name with weights for this modulation, or None if none ship."""
    detector = mimobench.load_detector(name)
    if not detector.decline(mimobench.Scenario(rx=32, tx=2, qam=order)):
        return name
    return "gepnet[weights=gepnet-rayleigh-8x8-qam16]" if (name, order) == ("gepnet", 16) else None


# AMP assumes many users, and ep-robust another noise. They and the networks, which were trained on 8 to 32 users, are
# not near `map` on two. Their LLRs must still be worth at least their own signs.
OUT_OF_THEIR_ELEMENT = ("amp", "ep-robust", *(row["name"] for row in mimobench.list_detectors() if row["trainable"]))


@pytest.mark.parametrize("name", [name for name in SOFT if name not in ("map", *REFERENCES, "re-mimo")])
@settings(max_examples=2)
@given(offset_db=st.integers(-12, -6), seed=st.integers(0, 99))
def test_every_detector_is_held_to_map_at_every_modulation(name, offset_db, seed):
    """With 32 antennas for two users every detector should be nearly exact, so a fault in its LLRs stands out."""
    for order in ORDERS:
        if spec := weighted_for(name, order):
            obs, sent, exact = easy_case(order, offset_db, seed)
            values = llrs(spec, obs)
            (best, as_given), limit = rates(values, sent, order), rates(exact, sent, order)[0]
            assert best < limit + 0.02, order
            if name in OUT_OF_THEIR_ELEMENT:
                assert best > rates(2 * np.sign(values), sent, order)[0] - 0.05 > 0, order
            else:
                assert as_given > limit - 0.05, order


@cache
def easy_case(order, offset_db, seed):
    obs, sent = draw(HALFWAY_DB[order] + offset_db, 4, 32, rx=32, tx=2, qam=order, seed=seed)
    return obs, sent, llrs("map", obs)


@pytest.mark.parametrize("name", ["kbest", "list-ep", "mmse-sic", "mmse-pic", "ep", "mmse", "oamp", "lama", "amp"])
@pytest.mark.parametrize("snr_db", [100, 120])
def test_answers_are_finite_with_more_users_than_antennas(name, snr_db):
    obs, _ = draw(snr_db, 32, 4, rx=4, tx=8, seed=3)
    assert np.isfinite(estimates(name, obs)).all() and not np.isnan(llrs(name, obs)).any()


@pytest.mark.parametrize("order", ORDERS)
def test_sionnas_demapper_gets_mmses_rate_through_llrs_from_3gpp(order):
    from sionna.phy import mapping, mimo

    obs, sent = draw(HALFWAY_DB[order] + 3, 256, 1, rx=8, tx=4, qam=order)
    noise = obs.noise_var * torch.eye(8, dtype=torch.complex64).expand(256, -1, -1)
    theirs = mapping.Demapper("app", "qam", Qam(order).bits)(*mimo.lmmse_equalizer(obs.y[:, 0], obs.H, noise))
    theirs = theirs.reshape(256, 1, 4, -1)
    converted = mimobench.llrs_from_3gpp(theirs)
    assert rates(converted.numpy(), sent, order) == pytest.approx(rates(llrs("mmse", obs), sent, order), abs=1e-4)
    assert mimobench.llrs_to_3gpp(converted).equal(theirs)

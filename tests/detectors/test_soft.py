"""LLRs, against Sionna, enumeration and rates from code that we did not write."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import mimobench
from mimobench.signal.qam import ORDERS, Qam
from support import FIXTURES, draw, like, llrs, rates, table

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


SOFT = [row["name"] for row in mimobench.list_detectors() if row["package"] == "mimobench" and row["soft"]]


@pytest.mark.parametrize("name", [name for name in SOFT if name not in ("map", "bound", "re-mimo")])
def test_no_detector_has_a_higher_rate_than_map(four_by_four, name):
    obs, sent, oracle = four_by_four
    name = "gepnet[weights=gepnet-rayleigh-8x8-qam16]" if name == "gepnet" else name
    assert rates(llrs(name, obs), sent)[0] < rates(oracle, sent)[0] + 0.003

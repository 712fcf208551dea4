"""Detectors that are given priors: against enumeration, closed forms and their own plain forms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_expit, logsumexp

from mimobench import MimobenchError, load_detector
from mimobench.detectors.classical import common
from mimobench.detectors.classical.ep import LLR_SCALE
from mimobench.signal.qam import Qam
from support import draw, llrs, rates

COMPILED = ["mmse-pic", "ep", "kbest", "list-ep"]
# A search in single precision weighs no level as less likely than about this.
SEARCH_LIMIT = 12


def signs_of(obs, sent):
    return 2.0 * Qam(len(obs.constellation)).bits_of(sent) - 1


def with_prior(obs, prior):
    return replace(obs, prior=torch.tensor(prior, dtype=torch.float32))


def honest_prior(obs, sent, spread=2.0, certain_users=0):
    """The LLRs of a Gaussian channel, which are as sure as they say, and infinite for the first users."""
    signs = signs_of(obs, sent)
    prior = spread**2 / 2 * signs + spread * np.random.default_rng(1).standard_normal(signs.shape)
    prior[:, :, :certain_users] = np.inf * signs[:, :, :certain_users]
    return with_prior(obs, prior)


def enumerated(obs):
    """Extrinsic LLRs straight from the definition, over complex vectors."""
    qam = Qam(len(obs.constellation))
    symbols = np.array(list(itertools.product(range(len(qam.points)), repeat=obs.H.shape[2])))
    ones = qam.bits_of(symbols).reshape(len(symbols), -1) == 1
    received = qam.points[symbols] @ obs.H.numpy().astype(complex).mT
    metrics = -(abs(obs.y.numpy()[:, :, None] - received[:, None]) ** 2).sum(3) / obs.noise_var
    prior = obs.prior.numpy().astype(float).reshape(*obs.y.shape[:2], 1, -1)
    logs = log_expit(np.where(ones, prior, -prior))
    found = []
    for bit, is_one in enumerate(ones.T):
        weights = metrics + np.delete(logs, bit, 3).sum(3)
        found.append(logsumexp(weights[..., is_one], 2) - logsumexp(weights[..., ~is_one], 2))
    return np.stack(found, 2).reshape(obs.prior.shape)


@given(
    st.sampled_from([(1, 256), (2, 16), (3, 4), (2, 4), (1, 64)]),
    st.lists(st.floats(width=32, allow_nan=False) | st.floats(-8, 8, width=32), min_size=1, max_size=9),
)
def test_map_equals_enumeration_for_any_prior(size, values):
    obs, sent = draw(8, 2, 3, rx=3, tx=size[0], qam=size[1])
    obs = with_prior(obs, np.resize(values, signs_of(obs, sent).shape))
    np.testing.assert_allclose(llrs("map", obs), enumerated(obs), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("name", ["kbest[k=4096,floor=60]", "list-ep[k=4096]"])
@pytest.mark.parametrize("certain_users", [0, 2])
def test_a_list_of_every_path_equals_enumeration(name, certain_users):
    obs = honest_prior(*draw(8, 6, 2, rx=3, tx=3), certain_users=certain_users)
    found, exact = (values.clip(-SEARCH_LIMIT, SEARCH_LIMIT) for values in (llrs(name, obs), enumerated(obs)))
    np.testing.assert_allclose(found, exact, atol=0.02)


@pytest.mark.parametrize("name", COMPILED)
@pytest.mark.parametrize("size", [60, 1e30, np.inf])
def test_with_all_other_bits_known_an_llr_compares_two_vectors(name, size):
    obs, sent = draw(6, 8, 3, rx=6, tx=3)
    obs = with_prior(obs, size * signs_of(obs, sent))
    found = llrs(name, obs) / (LLR_SCALE if name == "ep" else 1)
    exact = enumerated(obs)
    assert np.isfinite(found).all()
    assert np.mean(abs(exact) < SEARCH_LIMIT) > 0.7
    np.testing.assert_allclose(*(values.clip(-SEARCH_LIMIT, SEARCH_LIMIT) for values in (found, exact)), atol=0.05)


@pytest.mark.parametrize("name", [*COMPILED, *(f"{name}[kernel=false]" for name in COMPILED), "map"])
@pytest.mark.parametrize("snr_db", [-5, 12])
def test_a_prior_of_zeros_is_none(name, snr_db):
    obs, sent = draw(snr_db, 6, 3, rx=5, tx=4)
    np.testing.assert_allclose(
        llrs(name, with_prior(obs, 0 * signs_of(obs, sent))), llrs(name, obs), rtol=5e-3, atol=5e-3
    )


@pytest.mark.parametrize("name", COMPILED)
@pytest.mark.parametrize(("qam", "snr_db", "rx"), [(4, 3, 5), (16, 10, 8), (64, 18, 9), (256, 26, 8)])
def test_the_kernel_equals_the_plain_form(name, qam, snr_db, rx, monkeypatch):
    obs = honest_prior(*draw(snr_db, 7, 3, rx=rx, tx=7, qam=qam), certain_users=2)
    plain = llrs(f"{name}[kernel=false]", obs)
    # Each plain form starts with these, so no vector can fall back to it unseen.
    monkeypatch.setattr(common, "normal_equations", None)
    compiled = llrs(name, obs)
    differences = abs(compiled.clip(-SEARCH_LIMIT, SEARCH_LIMIT) - plain.clip(-SEARCH_LIMIT, SEARCH_LIMIT))
    # A cavity that is 10,000 times as wide as its site keeps three digits, and a near tie may prune another path.
    assert np.mean(differences > 0.02 + 0.01 * abs(plain)) < 0.05
    assert differences.mean() < 0.02


@pytest.mark.parametrize("name", ["kbest[k=16]", "list-ep[k=16]"])
def test_a_short_list_has_nearly_the_rate_of_map_and_no_more(name):
    """More would mean that a bit's own prior has got into its LLR."""
    obs, sent = draw(9, 128, 4, rx=4, tx=3)
    told = honest_prior(obs, sent, 3.0)
    exact = rates(llrs("map", told), sent)[0]
    best, as_given = rates(llrs(name, told), sent)
    assert rates(llrs("map", obs), sent)[0] + 0.03 < as_given
    assert exact - 0.02 < best < exact + 0.005


@pytest.mark.parametrize("name", ["mmse-pic[iterations=1]", "ep[iterations=1]"])
def test_in_one_iteration_an_llr_does_not_depend_on_its_own_prior(name):
    obs = honest_prior(*draw(9, 8, 4, rx=4, tx=3))
    turned = obs.prior.clone()
    turned[..., 1, 0] *= -3
    before = llrs(name, obs)
    after = llrs(name, replace(obs, prior=turned))
    np.testing.assert_allclose(after[..., 1, 0], before[..., 1, 0], rtol=5e-3, atol=5e-3)
    assert abs(after - before)[..., 0, :].mean() > 0.1


@pytest.mark.parametrize(("iterations", "used"), [(1, 1.0), (4, 0.5)])
def test_mmse_pic_weighs_its_prior_only_if_it_iterates(iterations, used):
    # With QPSK a component has one bit, so the prior enters through the iterations alone.
    obs, _ = draw(5, 8, 4, rx=4, tx=3, qam=4)
    prior = np.random.default_rng(0).normal(size=(8, 4, 3, 2))
    weighted = llrs(f"mmse-pic[iterations={iterations},prior_weight=0.5]", with_prior(obs, prior))
    whole = llrs(f"mmse-pic[iterations={iterations},prior_weight=1]", with_prior(obs, used * prior))
    np.testing.assert_allclose(weighted, whole, atol=1e-4)


@pytest.mark.parametrize("name", [*COMPILED, "map"])
@pytest.mark.parametrize("noise_var", [0.0, 1e-7, 1e4])
def test_wrong_certainties_and_a_silent_user_give_finite_llrs(name, noise_var):
    obs, sent = draw(20, 3, 2, rx=2, tx=3)
    obs = replace(obs, H=obs.H * torch.tensor([1, 0, 1]), noise_var=noise_var)
    assert np.isfinite(llrs(name, with_prior(obs, -np.inf * signs_of(obs, sent)))).all()


@pytest.mark.parametrize("name", ["kbest", "list-ep"])
def test_the_first_revision_refuses_a_prior(name):
    with pytest.raises(MimobenchError, match="revision=1 accepts no prior"):
        load_detector(f"{name}[revision=1]").detect_soft(honest_prior(*draw(8, 1, 1, rx=2, tx=2)))


def test_a_prior_follows_its_vectors():
    obs = honest_prior(*draw(8, 4, 3, rx=2, tx=2))
    part = obs.select([2, 0], slice(1, 3), copy=True)
    assert torch.equal(part.prior, obs.prior[[2, 0], 1:3])
    assert torch.equal(obs._one_vector_a_channel().prior[7, 0], obs.prior[2, 1])
    assert obs.select(copy=True).prior.data_ptr() != obs.prior.data_ptr()


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (torch.zeros(4, 3, 8), r"\(4, 3, 2, 4\)"),
        (torch.zeros(4, 3, 2, 4, dtype=torch.complex64), "real LLRs"),
        (np.zeros((4, 3, 2, 4)), "give a tensor"),
        (torch.full((4, 3, 2, 4), torch.nan), "NaN"),
    ],
)
def test_a_malformed_prior_is_refused(prior, words):
    with pytest.raises(MimobenchError, match=words):
        replace(draw(8, 4, 3, rx=2, tx=2)[0], prior=prior)

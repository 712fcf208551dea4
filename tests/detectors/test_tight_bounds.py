"""`bound-list` and `bound-gibbs` are exact posteriors given their hints, and approach `map` as the hints grow."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimobench import MimobenchError, Scenario, load_detector
from mimobench.contract.detector import Truth
from mimobench.signal.qam import Qam
from support import draw, llrs, observe

SIGMAS = 4
SMALL = {
    "square": {"snr_db": 13, "rx": 4, "tx": 4},
    "overloaded": {"snr_db": 8, "rx": 3, "tx": 5, "qam": 4},
    "correlated": {"snr_db": 20, "rx": 3, "tx": 2, "qam": 64, "channel": "correlated", "rho": 0.8},
}


def told(name, obs, sent):
    return load_detector(name).given_truth(obs, Truth(sent, "gaussian"), True)


def level_indices(sent, qam):
    points = qam.points[sent]
    parts = np.concatenate([points.real, points.imag], -1)
    return np.rint(parts / qam.spacing + (qam.side - 1) / 2).astype(np.int64)


def losses(values, sent, qam):
    """Each vector's 1 - rate, for the LLRs as given."""
    evidence = values * (2.0 * qam.bits_of(sent) - 1)
    return np.logaddexp(0, -evidence).mean((2, 3)) / np.log(2)


def mean_and_error(values):
    """Given their channels, the vectors are independent."""
    return values.mean(), values.std(ddof=1) / np.sqrt(values.size)


@cache
def solved(system):
    obs, sent = draw(channels=16, vectors=48, **SMALL[system])
    return obs, sent, llrs("map", obs)


@pytest.mark.parametrize("system", SMALL)
@pytest.mark.parametrize("name", ["bound-list[k=4]", "bound-list", "bound-gibbs[sweeps=5]", "bound-gibbs"])
def test_it_is_never_worse_than_map(system, name):
    obs, sent, exact = solved(system)
    qam = Qam(len(obs.constellation))
    decided, values = told(name, obs, sent)
    mapped = qam.symbols_of(exact > 0)
    wrong_bits = np.bitwise_count(qam.symbols_of(values > 0) ^ sent).mean(2) - np.bitwise_count(mapped ^ sent).mean(2)
    wrong_symbols = (decided != sent).mean(2) - (mapped != sent).mean(2)
    for excess in (losses(values, sent, qam) - losses(exact, sent, qam), wrong_bits, wrong_symbols):
        mean, error = mean_and_error(excess)
        assert mean <= SIGMAS * error + 1e-6


@pytest.mark.parametrize("system", SMALL)
@pytest.mark.parametrize("name", ["bound-list", "bound-list[iterations=0]"])
def test_the_list_comes_within_two_thousandths_of_the_rate_of_map(system, name):
    obs, sent, exact = solved(system)
    qam = Qam(len(obs.constellation))
    assert abs(np.mean(losses(told(name, obs, sent)[1], sent, qam) - losses(exact, sent, qam))) < 0.002


def test_a_long_chain_that_mixes_gives_the_exact_posterior():
    obs, sent = draw(4, channels=2, vectors=5, rx=6, tx=3)
    sweeps = 20_000
    ours, exact = (
        1 / (1 + np.exp(-each)) for each in (told(f"bound-gibbs[sweeps={sweeps}]", obs, sent)[1], llrs("map", obs))
    )
    # As if every second state were an independent draw of a fair bit.
    assert np.abs(ours - exact).max() < SIGMAS * 0.5 / np.sqrt(sweeps / 2)


@pytest.mark.parametrize(
    "name", ["bound-list[k=3]", "bound-list[k=24,iterations=0]", "bound-gibbs[sweeps=2]", "bound-gibbs[sweeps=30]"]
)
@pytest.mark.parametrize("fields", [{"snr_db": 10, "rx": 4, "tx": 4}, {"snr_db": 9, "rx": 16, "tx": 12}])
def test_the_sent_symbol_is_as_likely_as_even_a_poor_hint_says(name, fields):
    """For a true posterior p, the mean of p(sent) is that of the sum of p^2. A leak would raise the first."""
    obs, sent = draw(channels=16, vectors=128, **fields)
    indices = level_indices(sent, Qam(16))
    bound = load_detector(name)
    joint = np.stack([bound.posteriors(obs.select([channel]), indices[channel]) for channel in range(len(sent))])
    real, imaginary = np.split(indices, 2, -1)
    of_sent = np.take_along_axis(joint.reshape(*sent.shape, 16), (4 * real + imaginary)[..., None], -1)[..., 0]
    mean, error = mean_and_error((of_sent - np.square(joint).sum((3, 4))).mean(2))
    assert abs(mean) < SIGMAS * error and 0.3 < of_sent.mean() < 0.95


@pytest.mark.parametrize("names", [("bound-list[k=2]", "bound-list[k=64]"), ("bound-gibbs[sweeps=3]", "bound-gibbs")])
def test_a_longer_hint_gives_less_away(names):
    obs, sent, _ = solved("square")
    short, long = (losses(told(name, obs, sent)[1], sent, Qam(16)) for name in names)
    mean, error = mean_and_error(long - short)
    assert mean > SIGMAS * error


@pytest.mark.parametrize("name", ["bound-list[k=64,bitwise={}]", "bound-gibbs[sweeps=200,bitwise={}]"])
def test_it_decides_for_the_likeliest_symbols_or_bits(name):
    obs, sent = draw(3, channels=8, vectors=64, rx=4, tx=4)
    by_symbol, values = told(name.format("false"), obs, sent)
    by_bit, same_values = told(name.format("true"), obs, sent)
    assert np.array_equal(values, same_values) and np.array_equal(Qam(16).bits_of(by_bit), values > 0)
    joint = load_detector(name.format("false")).posteriors(obs.select([0]), level_indices(sent[0], Qam(16)))
    real, imaginary = np.split(level_indices(by_symbol[0], Qam(16)), 2, -1)
    vectors, users = np.indices(real.shape)
    assert np.array_equal(joint[vectors, users, real, imaginary], joint.max((2, 3)))
    assert (by_symbol != by_bit).mean() > 0.02


@pytest.mark.parametrize("name", ["bound-list[k=8]", "bound-gibbs[sweeps=20]"])
def test_its_draws_follow_the_seed_and_not_the_batch(name):
    obs, sent = draw(10, channels=3, vectors=70, rx=6, tx=5)
    given_obs = obs.select(copy=True)
    whole = told(name, given_obs, sent)[1]
    assert given_obs.y.equal(obs.y) and given_obs.H.equal(obs.H)
    assert np.array_equal(told(name, obs, sent)[1], whole)
    some = [69, 17, 3]
    part = told(name, obs.select([2, 0], some), sent[[2, 0]][:, some])[1]
    assert part == pytest.approx(whole[[2, 0]][:, some], abs=1e-3)
    assert np.mean(told(name, replace(obs, seed=1), sent)[1] != whole) > 0.3


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    name=st.sampled_from(
        ["bound-list[k=1]", "bound-list[k=29]", "bound-list[k=7,iterations=0]", "bound-gibbs[sweeps=9]"]
    ),
    rx=st.integers(1, 10),
    tx=st.integers(1, 10),
    order=st.sampled_from([4, 16, 64, 256]),
    noise_var=st.sampled_from([1e4, 1.0, 1e-2, 1e-6, 1e-12, 0.0]),
    flaw=st.sampled_from(["none", "twins", "silent", "weak"]),
)
def test_on_any_channel_it_gives_probabilities_that_keep_the_sent_vector(name, rx, tx, order, noise_var, flaw):
    chance = np.random.default_rng([rx, tx, order])
    H = chance.normal(size=(1, rx, tx, 2)).view(complex)[..., 0] / np.sqrt(2 * rx)
    H[..., 0] = {"none": H[..., 0], "twins": H[..., -1], "silent": 0, "weak": 1e-4 * H[..., 0]}[flaw]
    sent = chance.integers(order, size=(1, 3, tx))
    indices = level_indices(sent[0], Qam(order))
    joint = load_detector(name).posteriors(observe(H, sent, order, noise_var), indices)
    assert joint.sum((2, 3)) == pytest.approx(1) and joint.min() >= 0
    vectors, users = np.indices((3, tx))
    assert joint[vectors, users, indices[:, :tx], indices[:, tx:]].min() > 0


def test_what_it_cannot_do_is_refused():
    obs, sent = draw(channels=1, vectors=1, rx=2, tx=2)
    with pytest.raises(MimobenchError, match="does not hold in laplace noise"):
        load_detector("bound-gibbs").given_truth(obs, Truth(sent, "laplace"), False)
    with pytest.raises(MimobenchError, match="needs the sent symbols"):
        load_detector("bound-list").detect(obs)
    assert "at most 16384" in load_detector("bound-list[k=65536]").decline(Scenario(rx=1024, tx=1024, qam=4))
    for name in ("bound-list[k=0]", "bound-gibbs[sweeps=0]"):
        with pytest.raises(MimobenchError, match="out of range"):
            load_detector(name)

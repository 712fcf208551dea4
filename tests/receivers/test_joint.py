from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slot_draws import Drawn, draw, loop_on_the_true_channel

from mimobench import load_detector
from mimobench.contract.from_blocks import slot_of
from mimobench.contract.scenario import scenario_of
from mimobench.contract.slot_answers import ask_estimator, ask_receiver
from mimobench.data.blocks import make_block
from mimobench.data.catalogue import catalogue
from mimobench.errors import MimobenchError
from mimobench.receivers.estimators.irc import InterferenceRejection
from mimobench.receivers.joint import constants
from mimobench.receivers.joint.channels import Channels, equations_of
from mimobench.receivers.joint.inverse_kernel import loaded_inverses
from mimobench.receivers.joint.model import model_for
from mimobench.receivers.joint.profiles import Profile, learn_factors
from mimobench.receivers.joint.receiver import Joint
from mimobench.receivers.joint.symbols import Moments, Propagation, extrinsic_llrs
from mimobench.receivers.pipeline import Detection
from mimobench.signal.qam import Qam

INTERFERED = (("interferers", 2), ("inr", 12.0))


def normals(chance, *shape):
    return (chance.normal(size=shape) + 1j * chance.normal(size=shape)) / 2**0.5


def received(drawn, **parameters):
    return ask_receiver(drawn.prepared(Joint(**parameters)), drawn.slot)


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 9), st.integers(1, 70), st.integers(0, 99))
def test_the_kernel_inverts_as_numpy_does(size, count, seed):
    chance = np.random.default_rng(seed)
    roots = chance.normal(size=(size, 3, count))
    matrices = np.einsum("ike,jke->ije", roots, roots)
    diagonals = 10 ** chance.uniform(-2, 6, (size, count))
    assert np.allclose(loaded_inverses(matrices, diagonals, True), loaded_inverses(matrices, diagonals, False))


@pytest.mark.parametrize("order", [4, 64])
def test_one_user_beside_a_gaussian_sender_gets_the_exact_llrs(order):
    chance = np.random.default_rng(0)
    qam = Qam(order)
    white = normals(chance, 5, 3, 4)
    prior = chance.normal(size=(1, 5, qam.bits)).astype(np.float32)
    likelihoods = Propagation(equations_of(white), prior, qam, compiled=False).likelihoods()
    bits = qam.bits_of(np.arange(order))
    for (h, g, y), own, found in zip(white, prior[0], extrinsic_llrs(likelihoods, prior, qam)[0], strict=True):
        misses = y - qam.points[:, None] * h
        costs = (misses.conj() @ np.linalg.inv(np.eye(4) + np.outer(g, g.conj())) * misses).sum(1).real
        posterior = np.exp(bits @ own - costs)
        assert np.allclose(found, np.log(posterior @ bits / (posterior @ (1 - bits))) - own, atol=1e-3)


def test_an_element_is_left_out_of_its_own_estimate():
    drawn = draw("rayleigh", 4, 1, 0.0, prbs=1)
    model = replace(model_for(drawn.scenario, 12, 1.0), noise=3.0)
    y = normals(np.random.default_rng(1), 168, 4).astype(np.complex64)
    symbols = Moments(np.ones((1, 168), np.complex64), np.zeros((1, 1, 168), np.complex64))
    used = np.arange(168) < 9
    channels = Channels(y, model)
    equations = channels.equations(symbols, used, channels.fit(symbols, used, 1), error_scale=1.0)
    # Eight other samples, and a prior of variance 1/4.
    variance = 1 / (4 + 8 / 3)
    without = variance / 3 * (y[:9].sum(0) - y[:9])
    assert np.allclose(equations.matched[0, :9], (without.conj() * y[:9]).sum(1) / (3 + variance), atol=1e-5)


def test_the_factors_of_a_covariance_are_learnt_from_many_samples():
    chance = np.random.default_rng(2)
    roots = [normals(chance, side, side) for side in (2, 3)]
    true = np.kron(*roots) @ np.kron(*roots).conj().T
    profiles = [Profile(np.eye(2, dtype=complex)[None]), Profile(np.eye(3, dtype=complex)[None], learns_power=True)]
    for _ in range(8):
        inverse = np.linalg.inv(np.kron(profiles[0].root[0], profiles[1].root[0]))
        learn_factors(profiles, 1e6 * (inverse @ true @ inverse.conj().T)[None], 1e6 * np.eye(6)[None])
    root = np.kron(profiles[0].root[0], profiles[1].root[0])
    assert np.allclose(root @ root.conj().T, true, atol=1e-3)


@pytest.mark.parametrize(
    ("users", "snr_db", "options"), [(4, 13.0, {"mcs": 19, "dmrs": 1}), (3, 15.0, {"stages": INTERFERED})]
)
def test_it_beats_one_pass_and_nears_the_true_channel(users, snr_db, options):
    drawn = draw("uma", 8, users, snr_db, slots=6, speed="0:17", **options)
    estimate = ask_estimator(drawn.prepared(InterferenceRejection()), drawn.slot)
    one_pass = drawn.wrong_blocks(Detection(load_detector("mmse"), drawn.slot, estimate).llrs())
    told = drawn.wrong_blocks(loop_on_the_true_channel(drawn.slot, drawn.truth, Joint()))
    assert told <= drawn.wrong_blocks(received(drawn)) < one_pass / 2


@pytest.mark.parametrize(
    ("channel", "rx", "users", "options"),
    [
        ("rayleigh", 1, 1, {"prbs": 1, "dmrs": 3, "mcs": 0}),
        ("rayleigh", 16, 12, {"prbs": 1, "dmrs": 1, "power_spread": 20.0}),
        ("tdl", 4, 2, {"prbs": 9, "profile": "B100,C300", "speed": "50,10"}),
        ("tdl", 8, 2, {"stages": (("adc_bits", 2),), "mcs": 5}),
        ("uma", 8, 2, {"stages": (("interferers", 20), ("inr", 10.0)), "speed": "0:17", "mcs": 28}),
    ],
)
def test_with_no_noise_every_block_comes_back_as_certain(channel, rx, users, options):
    drawn = draw(channel, rx, users, 100.0, slots=1, **options)
    llrs = received(drawn)
    assert drawn.wrong_blocks(llrs) == 0
    assert (np.abs(llrs) == 20).all()


@pytest.mark.parametrize(("rx", "users", "snr_db"), [(2, 8, 100.0), (4, 2, -60.0)])
def test_a_hopeless_slot_gets_finite_llrs(rx, users, snr_db):
    drawn = draw("rayleigh", rx, users, snr_db, slots=1, prbs=1, mcs=20, stages=INTERFERED)
    assert np.isfinite(received(drawn)).all()


def test_it_needs_no_model():
    drawn = draw("uma", 8, 4, 20.0, mcs=19, dmrs=1, speed="0:17")
    unknown = drawn._replace(scenario=replace(drawn.scenario, channel="bank", parameters={}))
    assert drawn.wrong_blocks(received(unknown)) == 0


def test_a_slots_answer_is_its_own_and_is_that_of_the_plain_form():
    drawn = draw("uma", 8, 3, 5.0, stages=INTERFERED, speed="0:17")
    llrs = received(drawn, passes=2)
    assert np.array_equal(llrs[1:], received(drawn._replace(slot=drawn.slot.select([1])), passes=2))
    assert np.allclose(llrs, received(drawn, passes=2, kernel=False), atol=0.02)


def test_it_states_its_cost_and_asks_for_its_scenario():
    drawn = draw("rayleigh", 4, 1, 0.0, prbs=1)
    assert Joint(passes=1).multiplications(drawn.scenario) < Joint().multiplications(drawn.scenario) / 8
    with pytest.raises(MimobenchError, match="prepare"):
        Joint().receive(drawn.slot)


@pytest.mark.slow
def test_a_loop_that_talks_itself_into_a_wrong_channel_starts_again(monkeypatch):
    recipe = replace(catalogue()["slot-uma-64x12-mcs24"].recipe, seed=4242, channels=8, snr_db=(21.0,))
    block = make_block(recipe, 1)
    drawn = Drawn(scenario_of(recipe), slot_of(recipe, block, 21.0, slice(3, 4)), None, block["messages"][3:4])
    assert drawn.wrong_blocks(received(drawn)) == 0
    monkeypatch.setattr(constants, "OVERCONFIDENCE", 9)
    assert drawn.wrong_blocks(received(drawn)) > 3

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from slot_draws import draw

from mimobench.contract.slot_answers import ask_estimator
from mimobench.errors import MimobenchError
from mimobench.receivers.estimators.irc import InterferenceRejection
from mimobench.receivers.estimators.lmmse import LinearMMSE
from mimobench.receivers.estimators.ls import LeastSquares
from mimobench.receivers.windows import windows

ESTIMATORS = (LeastSquares, LinearMMSE, InterferenceRejection)
INTERFERED = (("interferers", 1), ("inr", 20.0))


def errors(drawn, estimator):
    """The squared errors and their stated variances, on the data elements."""
    estimate = ask_estimator(drawn.prepared(estimator), drawn.slot)
    squares = (estimate.H - drawn.truth.H).abs().square()
    return squares[:, drawn.slot.data], estimate.error_var.expand_as(squares)[:, drawn.slot.data]


@given(st.integers(1, 273), st.integers(1, 16))
def test_windows_answer_for_each_subcarrier_once(prbs, width):
    subcarriers = np.arange(12 * prbs)
    found = windows(prbs, width)
    assert np.array_equal(np.concatenate([subcarriers[window.kept] for window in found]), subcarriers)
    for window in found:
        assert len(subcarriers[window.seen]) == 12 * min(prbs, width)
        assert np.array_equal(subcarriers[window.seen][window.inner], subcarriers[window.kept])


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize(("users", "dmrs", "prbs"), [(1, 3, 1), (4, 1, 11), (7, 2, 2), (12, 1, 1)])
def test_a_flat_channel_with_no_noise_is_recovered(kind, users, dmrs, prbs):
    drawn = draw("rayleigh", 3, users, 100.0, prbs=prbs, dmrs=dmrs)
    assert errors(drawn, kind())[0].max() < 1e-8


def test_lmmse_on_a_flat_channel_states_the_closed_form():
    drawn = draw("rayleigh", 4, 2, -5.0)
    pilot_energy = float(drawn.slot.pilots[..., 0].abs().square().sum())
    assert np.allclose(errors(drawn, LinearMMSE())[1], 1 / (4 + pilot_energy / drawn.slot.noise_var), rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"prbs": 5, "dmrs": 1}, {"stages": (("adc_bits", 3),)}, {"stages": (("interferers", 4), ("inr", 5.0))}],
)
def test_the_error_of_lmmse_is_its_stated_variance(options):
    drawn = draw("tdl", 16, 2, 10.0, slots=24, profile="B100,C300", speed="50,10", **options)
    squares, stated = errors(drawn, LinearMMSE(window=4))
    # Each user has 384 independent antennas, and at least two independent errors on each: 3.6% is one deviation.
    assert np.allclose(squares.mean((0, 1, 2)), stated.mean((0, 1, 2)), rtol=0.15)


def test_a_bank_gets_a_prior_that_beats_least_squares():
    drawn = draw("tdl", 16, 2, 10.0, slots=24, profile="B100,C300", speed="50,10")
    unknown = drawn._replace(scenario=replace(drawn.scenario, channel="bank", parameters={}))
    assert errors(unknown, LinearMMSE())[0].mean() < 0.6 * errors(drawn, LeastSquares())[0].mean()


@pytest.mark.parametrize(("users", "dmrs"), [(3, 3), (2, 1), (6, 2), (11, 2)])
def test_ls_gives_sionnas_estimate(users, dmrs):
    nr = pytest.importorskip("sionna.phy.nr")
    import sionna_slots

    slot = draw("rayleigh", 2, users, 5.0, dmrs=dmrs).slot
    sender = sionna_slots.transmitter(users=users, prbs=2, mcs=14, mcs_table=1, dmrs=dmrs)
    config = sionna_slots.configuration(0, users, 2, 14, 1, dmrs).dmrs
    layout = (config.length, config.additional_position, config.num_cdm_groups_without_data)
    theirs = nr.PUSCHLSChannelEstimator(sender.resource_grid, *layout, interpolation_type="lin")
    H, variance = theirs(slot.y.permute(0, 3, 1, 2)[:, None], torch.tensor(slot.noise_var))
    ours = ask_estimator(LeastSquares(), slot)
    assert np.allclose(ours.H, H[:, 0, :, :, 0].permute(0, 3, 4, 1, 2), atol=1e-5)
    assert np.allclose(ours.error_var.item(), variance, rtol=1e-4)


@pytest.mark.parametrize(("users", "dmrs"), [(1, 1), (4, 3), (5, 1), (12, 2)])
def test_the_kernel_of_ls_is_its_plain_form(users, dmrs):
    slot = draw("rayleigh", 3, users, 5.0, dmrs=dmrs).slot
    assert np.allclose(LeastSquares().estimate(slot)[0], LeastSquares(kernel=False).estimate(slot)[0], atol=1e-6)


def test_irc_finds_the_covariance_of_a_flat_interferer():
    drawn = draw("rayleigh", 8, 2, 15.0, prbs=4, stages=INTERFERED)
    found = ask_estimator(drawn.prepared(InterferenceRejection()), drawn.slot).interference[:, 0, 0]
    true = drawn.truth.interference[:, 0, 0]
    # Its power comes from 96 symbols of 16-QAM, whose mean energy has a deviation of 6%.
    assert (found @ found.mH - true @ true.mH).norm() < 0.2 * (true @ true.mH).norm()


def test_irc_is_lmmse_where_it_finds_no_interference():
    drawn = draw("rayleigh", 8, 2, 15.0, prbs=4)
    plain = ask_estimator(drawn.prepared(LinearMMSE()), drawn.slot)
    rejecting = ask_estimator(drawn.prepared(InterferenceRejection()), drawn.slot)
    assert not rejecting.interference.any()
    assert np.allclose(rejecting.H, plain.H, atol=1e-5)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_an_estimate_depends_on_its_own_slot_alone(kind):
    drawn = draw("tdl", 4, 3, 5.0, slots=3, prbs=5, stages=INTERFERED)
    estimator = drawn.prepared(kind())
    alone = ask_estimator(estimator, drawn.slot.select([1]))
    assert torch.equal(ask_estimator(estimator, drawn.slot).H[1], alone.H[0])
    assert estimator.multiplications(drawn.scenario) > 0


@pytest.mark.parametrize("kind", ESTIMATORS[1:])
def test_an_estimator_that_was_not_prepared_says_so(kind):
    with pytest.raises(MimobenchError, match="prepare"):
        kind().estimate(draw("rayleigh", 4, 2, -5.0).slot)

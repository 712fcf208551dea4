from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from mimobench import MimobenchError, Scenario, load_detector
from mimobench.contract.multiplications import count_multiplications
from mimobench.contract.scenario import scenario_of
from mimobench.data.catalogue import catalogue
from mimobench.detectors.learned.whitening import square_link, whitened
from mimobench.training.draws import Draws, stream
from mimobench.weights.lookup import known_to_work, weights_for
from support import decide, draw, estimates, like, llrs, observe, rates


def new_network(options, scenario):
    torch.manual_seed(0)
    detector = load_detector(f"channelnet-white[{options}]")
    return detector, detector.build(scenario)


def small_batch(scenario, channels=2, vectors=2):
    return Draws(scenario, (10, 15)).batch(channels, vectors, stream(0, "test"))


def flat_gradient(network):
    return torch.cat([parameter.grad.flatten() for parameter in network.parameters()])


@settings(max_examples=20)
@given(st.integers(1, 12), st.integers(1, 12))
def test_the_whitened_link_gives_the_lmmse_filter(rx, tx):
    """A'(z, A) must be H' C^-1 (y, H), for C the covariance of y, whichever side of H is the longer."""
    batch = small_batch(Scenario(rx=rx, tx=tx, qam=16), 1, 1)
    variances = 0.01 + torch.rand(1, 1, 2 * tx, generator=stream(0, "variances")) / 2
    A, z = (part[0, 0].numpy() for part in whitened(square_link(batch.H, batch.y), variances, batch.noise_var))
    H = batch.H[0].double().numpy()
    covariance = H * variances[0].numpy() @ H.T + batch.noise_var.item() * np.eye(2 * rx)
    expected = H.T @ np.linalg.solve(covariance, np.column_stack([batch.y[0, 0], H]))
    assert np.linalg.norm(A.T @ np.column_stack([z, A]) - expected) < 2e-3 * np.linalg.norm(expected)


@settings(max_examples=15)
@given(
    rx=st.integers(1, 40),
    tx=st.integers(1, 36),
    qam=st.sampled_from([4, 16, 256]),
    features=st.integers(2, 11),
    whitenings=st.sampled_from([1, 2, 4]),
    threads=st.integers(1, 3),
)
def test_kernel_matches_autograd(rx, tx, qam, features, whitenings, threads):
    scenario = Scenario(rx=rx, tx=tx, qam=qam)
    detector, network = new_network(f"features={features},iterations=4,whitenings={whitenings}", scenario)
    batch = small_batch(scenario)
    losses = []
    gradients = []
    torch.set_num_threads(threads)
    try:
        for detector.kernel in (True, False):
            network.zero_grad()
            losses.append(detector.loss(network, batch))
            losses[-1].backward()
            gradients.append(flat_gradient(network))
    finally:
        torch.set_num_threads(1)
    assert torch.isclose(*losses, rtol=1e-4)
    assert (gradients[0] - gradients[1]).norm() < 2e-3 * gradients[1].norm()
    for noise_var in (batch.noise_var, batch.noise_var / 4):
        compiled, plain = (
            replace(detector, kernel=kernel).level_logits(network, batch.H, batch.y, noise_var)
            for kernel in (True, False)
        )
        assert torch.allclose(compiled, plain, atol=2e-3)


def test_clipping_each_vector_in_the_kernel_matches_autograd():
    scenario = Scenario(rx=9, tx=5, qam=16)
    detector, network = new_network("iterations=4,whitenings=2", scenario)
    batch = small_batch(scenario, 3, 4)
    gradients = []
    for detector.kernel, limit in ((True, 0.35), (False, 0.35), (True, 1e9)):
        network.zero_grad()
        replace(detector.recipes["default"], max_vector_gradient_norm=limit).differentiate(detector, network, batch)
        gradients.append(flat_gradient(network))
    assert (gradients[0] - gradients[1]).norm() < 1e-3 * gradients[1].norm()
    assert gradients[0].norm() < 0.95 * gradients[2].norm()


def test_the_count_is_that_of_the_plain_form_less_the_zeros_of_its_triangles():
    scenario = Scenario(rx=64, tx=32, qam=16)
    detector, network = new_network("iterations=6,whitenings=3", scenario)
    batch = small_batch(scenario, 1, 1)
    dense = count_multiplications(lambda: network(*batch[:3]))
    # Half of H'H; and in each whitening, five sixths of the covariance and two thirds of the substitution.
    zeros = 128 * 64**2 / 2 + 3 * (5 / 6 + 1 / 3) * 64**3
    assert detector.multiplications(scenario) == pytest.approx(dense - zeros, rel=0.03)


def test_a_deeper_network_starts_from_repeated_rounds_and_has_the_first_once():
    _, shallow = new_network("iterations=6,whitenings=3", Scenario(rx=4, tx=2, qam=16))
    tensors = shallow.state_dict()
    deeper = load_detector("channelnet-white[iterations=10,whitenings=5]")._adapted(tensors)
    assert torch.equal(deeper["heads.output"], tensors["heads.output"][[0, 1, 1, 2, 2]])
    assert torch.equal(deeper["receive.hidden"], tensors["receive.hidden"][[0, 1, 2, 3, 2, 3, 4, 5, 4, 5]])
    same = load_detector("channelnet-white")._adapted(tensors)
    assert all(torch.equal(same[name], tensor) for name, tensor in tensors.items())


@pytest.mark.parametrize(
    ("options", "message"),
    [("iterations=10,whitenings=4", "a multiple of whitenings"), ("whitenings=0", "out of range")],
)
def test_impossible_depths_are_refused(options, message):
    with pytest.raises(MimobenchError, match=message):
        load_detector(f"channelnet-white[{options}]")


def test_every_frozen_set_has_weights_and_only_an_adc_leaves_them_unproven():
    detector = load_detector("channelnet-white")
    for name, entry in catalogue().items():
        scenario = scenario_of(entry.recipe)
        weights = weights_for(detector, scenario)
        assert weights.record["parameters"]["iterations"] <= 60
        if entry.suite in ("paper", "hard", "coded", "wide"):
            assert known_to_work(weights, scenario), name


@pytest.mark.parametrize(("qam", "snr_db"), [(16, 14), (64, 20)])
@pytest.mark.parametrize(
    ("channel", "rx", "tx"), [("umi", 4, 2), ("uma", 16, 4), ("uma", 64, 12), ("cdl", 16, 8), ("rician", 12, 5)]
)
def test_some_weights_serve_any_size_and_channel_as_well_as_mmse_or_better(channel, rx, tx, qam, snr_db):
    snr_db += 10 * np.log10(2 * tx / rx)
    obs, sent = draw(snr_db, channels=256 // tx, vectors=8, channel=channel, rx=rx, tx=tx, qam=qam, seed=3)
    weights = weights_for(load_detector("channelnet-white"), Scenario(rx=rx, tx=tx, qam=qam, channel=channel))
    assert weights.path.stem == f"channelnet-white-uma-16x8-qam{qam}"
    ours, linear = ((decide(name, obs, channel=channel) != sent).sum() for name in ("channelnet-white", "mmse"))
    assert 0 < ours < linear


def test_on_urban_macro_channels_it_has_fewer_errors_and_better_llrs_than_ep():
    fields = {"channel": "bank", "bank": "uma-nlos-64x32"}
    obs, sent = like("uma-64x32-qam16", 18, 64, 8)
    names = ("channelnet-white", "ep")
    errors = [(decide(name, obs, snr_db=(16, 32), **fields) != sent).sum() for name in names]
    assert errors[0] < errors[1]
    ours, theirs = (rates(llrs(name, obs, snr_db=(13, 22), **fields), sent)[1] for name in names)
    assert ours > theirs


@pytest.mark.parametrize("kernel", ["true", "false"])
@pytest.mark.parametrize("noise_var", [1e-5, 0.0])
def test_far_above_the_snrs_of_its_training_it_makes_no_errors(kernel, noise_var):
    obs, sent = draw(channels=16, vectors=4, rx=16, tx=8)
    clean = observe(obs.H.numpy(), sent, 16, noise_var)
    assert np.array_equal(decide(f"channelnet-white[kernel={kernel}]", clean), sent)


def test_with_csi_error_it_has_no_floor_above_the_sets_target():
    obs, sent = like("csi15-64x32-qam16", 26, 128, 4)
    assert (decide("channelnet-white", obs, snr_db=(12, 26)) != sent).mean() < 0.01


def test_a_nan_in_one_channel_stays_out_of_the_next():
    obs, _ = draw(channels=2, vectors=1, rx=6, tx=3)
    detector = load_detector("channelnet-white")
    expected = estimates(detector, obs)
    spoilt = obs.H.clone()
    spoilt[0, 0, 0] = torch.nan
    got = detector.detect(replace(obs, H=spoilt)).numpy()
    assert np.isnan(got[0]).all()
    assert np.array_equal(got[1], expected[1])

import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import mimobench
from mimobench import MimobenchError, Scenario, load_detector
from mimobench.contract.scenario import scenario_of
from mimobench.data.catalogue import catalogue
from mimobench.training.draws import Draws, stream
from mimobench.weights.lookup import index_entry, known_to_work, shipped_weights, weights_for
from support import decide, draw, estimates

PAPER_SIZE = Scenario(rx=64, tx=32, qam=16)


def new_network(spec, scenario):
    torch.manual_seed(0)
    detector = load_detector(spec)
    return detector, detector.build(scenario)


def small_batch(scenario, channels=2, vectors=2):
    return Draws(scenario, (10, 15)).batch(channels, vectors, stream(0, "test"))


def test_channelnet_is_algorithm_1():
    """Written out again for one vector, with the paper's own names."""
    scenario = Scenario(rx=5, tx=3, qam=16)
    _, network = new_network("channelnet-mlp[features=4,iterations=3]", scenario)
    batch = small_batch(scenario, 1, 1)
    H, y = batch.H[0], batch.y[0, 0, :, None]

    def mlp(group, t, F):
        for depth, layer in enumerate(group.layers):
            F = F @ layer[t, :, :-1].T + layer[t, :, -1]
            F = F / (1 + F**2).sqrt() if depth < len(group.layers) - 1 else F
        return F

    F_rx, F_old = y, 0
    for t in range(3):
        F_tx = F_old = H.T @ (mlp(network.receive, t - 1, F_rx) if t else mlp(network.first, 0, F_rx)) + F_old
        F_tx = mlp(network.transmit, t, F_tx) if t < 2 else mlp(network.head, 0, F_tx)
        F_rx = H @ F_tx - y
    assert torch.allclose(network(batch.H, batch.y)[0, 0].T, F_tx, atol=1e-5)


def test_sizes_are_the_published_ones():
    def count(spec):
        return sum(parameter.numel() for parameter in new_network(spec, PAPER_SIZE)[1].parameters())

    mlp = (2 * 10 + 11 * 10) + 38 * 220 + (11 * 50 + 51 * 50 + 51 * 4)
    assert count("channelnet-mlp") == mlp
    assert count("channelnet-conv") == mlp + 90 + (4 * 10 + 31 * 10) + 39 * 2 * 310
    assert (count("oampnet"), count("oampnet[parameters=4]")) == (20, 40)
    assert count("amp-gnn") == pytest.approx(21_500, rel=0.01)
    assert count("detnet[size=published]") == pytest.approx(25e6, rel=0.02)
    assert count("re-mimo[size=published]") == pytest.approx(58e6, rel=0.02)


def test_channelnet_multiplications_are_two_channel_layers_an_iteration():
    channel, mlps = 39 * 10 * 128 * 64, 128 * (110 + 19 * 200) + 64 * (19 * 200 + 500 + 2500 + 200)
    assert load_detector("channelnet-mlp").multiplications(PAPER_SIZE) == channel + mlps


@pytest.mark.parametrize("name", ["channelnet-mlp", "channelnet-mlp[kernel=false]"])
def test_channelnet_is_equivariant_to_users_and_invariant_to_antennas(name):
    obs, _ = draw(12, channels=4)
    chance = np.random.default_rng(0)
    users, antennas = chance.permutation(32), chance.permutation(64)
    shuffled = replace(obs, H=obs.H[:, antennas][:, :, users], y=obs.y[:, :, antennas], noise_var=9.0)
    assert np.array_equal(decide(name, shuffled), decide(name, obs)[:, :, users])


def test_convolutions_do_not_cross_the_seam_between_real_and_imaginary():
    _, network = new_network("channelnet-conv", Scenario(rx=6, tx=3, qam=4))
    features = torch.zeros(1, 12, 1, 1)
    poked = features.index_fill(1, torch.tensor([5]), 1)
    changed = (network.first(poked, 0) != network.first(features, 0)).flatten(2).any(2)[0]
    assert changed.nonzero().flatten().tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    "name", ["channelnet-mlp", "channelnet-conv", "channelnet-conv[taps=7,activation=relu]", "amp-gnn"]
)
@settings(max_examples=12)
@given(st.integers(1, 40), st.integers(1, 36), st.sampled_from([4, 16, 256]), st.integers(2, 11), st.integers(1, 2))
def test_kernel_matches_autograd(name, rx, tx, qam, features, threads):
    scenario = Scenario(rx=rx, tx=tx, qam=qam)
    options = "layers=2" if name == "amp-gnn" else f"features={features},iterations=3"
    (detector, network), batch, outcomes = (
        new_network(f"{name.rstrip(']')}{',' if '[' in name else '['}{options}]", scenario),
        small_batch(scenario),
        [],
    )
    torch.set_num_threads(threads)
    try:
        for detector.kernel in (True, False):
            loss = detector.loss(network, batch)
            gradient = torch.cat([part.flatten() for part in torch.autograd.grad(loss, list(network.parameters()))])
            outcomes.append((loss, gradient))
    finally:
        torch.set_num_threads(1)
    assert torch.isclose(outcomes[0][0], outcomes[1][0], rtol=1e-4)
    assert (outcomes[0][1] - outcomes[1][1]).norm() < 2e-3 * outcomes[1][1].norm()
    if name != "amp-gnn":
        assert torch.allclose(network.compiled_logits(batch.H, batch.y), network(batch.H, batch.y), atol=1e-4)


def test_clipping_each_vector_in_the_kernel_matches_autograd():
    scenario = Scenario(rx=9, tx=5, qam=16)
    (detector, network), batch, gradients = (
        new_network("channelnet-conv[iterations=3]", scenario),
        small_batch(scenario, 3, 4),
        [],
    )
    for detector.kernel, limit in ((True, 0.35), (False, 0.35), (True, 1e9)):
        network.zero_grad()
        replace(detector.recipes["default"], max_vector_gradient_norm=limit).differentiate(detector, network, batch)
        gradients.append(torch.cat([parameter.grad.flatten() for parameter in network.parameters()]))
    assert (gradients[0] - gradients[1]).norm() < 1e-4 * gradients[1].norm()
    assert gradients[0].norm() < 0.95 * gradients[2].norm()


@pytest.mark.parametrize("name", ["channelnet-mlp", "channelnet-mlp[kernel=false]", "re-mimo"])
def test_a_nan_inside_a_classifier_is_not_turned_into_a_decision(name):
    obs, _ = draw(channels=1)
    detector = load_detector(name)
    detector.prepare(PAPER_SIZE)
    next(detector.network.parameters()).data.fill_(torch.nan)
    assert detector.detect(obs).isnan().any()


@pytest.mark.parametrize(
    "spec", ["detnet[size=published]", "re-mimo[size=published]", "re-mimo[size=narrow]", "oampnet[parameters=4]"]
)
def test_published_forms_give_gradients_to_every_parameter(spec):
    scenario = Scenario(rx=4, tx=2, qam=64)
    detector, network = new_network(spec, scenario)
    gradients = torch.autograd.grad(detector.loss(network, small_batch(scenario)), list(network.parameters()))
    assert all(gradient.isfinite().all() and gradient.any() for gradient in gradients)


def test_detnet_with_momentum_starts_as_the_heavy_ball_in_a_box():
    scenario = Scenario(rx=8, tx=4, qam=16, channel="correlated")
    (detector, network), batch = new_network("detnet[layers=12,momentum=true]", scenario), small_batch(scenario)
    with torch.no_grad():
        network.hidden.zero_(), network.output.zero_()
        detector.initialise(network, scenario)
        got = detector.estimate(network, batch.H, batch.y, batch.noise_var)
    x = before = torch.zeros_like(got)
    for _ in range(12):
        moved = x + 0.55 * (batch.y - x @ batch.H.mT) @ batch.H + 0.85 * (x - before)
        x, before = 0.9 * moved.clamp(-3 / 10**0.5, 3 / 10**0.5) + 0.1 * x, 0.9 * x + 0.1 * before
    assert torch.allclose(got, x, atol=1e-3)


def test_online_training_lowers_mmnets_error():
    obs, sent = draw(18, channels=2, vectors=200, rx=8, tx=4)
    untrained, trained = ((decide(f"mmnet[size=published,steps={steps}]", obs) != sent).mean() for steps in (0, 250))
    assert trained < untrained / 2


PAPER = [name for name, entry in catalogue().items() if entry.suite == "paper"]
WITHOUT_ADC = [name for name, entry in catalogue().items() if entry.suite not in ("adc", "slot")]
COMPACT_SETS = [*(f"{kind}-64x32-qam16" for kind in ("rayleigh", "correlated", "csi15", "uma")), "rayleigh-64x32-qam64"]
COVERAGE = {
    **dict.fromkeys(["oampnet", "oampnet[parameters=4]", "channelnet-mlp", "channelnet-conv"], WITHOUT_ADC),
    "amp-gnn": [*PAPER, "uma-wide-64x32-qam16"],
    "gepnet": ["rayleigh-8x8-qam16"],
    "detnet": COMPACT_SETS,
    "re-mimo": COMPACT_SETS,
    **{name: [name for name in PAPER if name.startswith("rayleigh")] for name in ("mmnet-iid", "amic-net")},
}


@pytest.mark.parametrize("name", COVERAGE)
def test_each_set_gets_the_weights_of_its_own_condition(name):
    for dataset in COVERAGE[name]:
        condition = re.sub("^(csi..|laplace|student-t)", "rayleigh", dataset).replace("umi", "uma")
        if name == "oampnet[parameters=4]":
            condition = condition.replace("uma-wide", "uma")  # it borrows the bank's
        if (name, dataset) != ("amp-gnn", "correlated-128x64-qam16"):
            condition = re.sub("-(64x32|128x64)", "", condition)
        entry = catalogue()[dataset]
        weights = weights_for(load_detector(name), scenario_of(entry.recipe, coded=entry.measure != "ser"))
        assert weights.path.stem.removesuffix("-v2") == f"{name.replace('[parameters=4]', '-p4')}-{condition}"
        assert not index_entry(weights).get("replaced")


def test_the_four_networks_had_equal_time_on_the_wide_array():
    def seconds(name):
        record = shipped_weights()[f"{name}-uma-wide-qam16"].record
        total = 0
        while record["scenario"]["channel"] == "uma":
            total += record["processor_seconds"]
            record = record["started_from"]
        return total

    times = [seconds(name) for name in ("channelnet-mlp", "channelnet-conv", "oampnet", "amp-gnn")]
    assert max(times) < 1.1 * min(times)


def test_behind_an_adc_no_shipped_weights_are_known_to_work():
    scenario = scenario_of(catalogue()["adc3-64x32-qam16"].recipe)
    assert not known_to_work(weights_for(load_detector("channelnet-mlp"), scenario), scenario)


@pytest.mark.parametrize(("qam", "snr_db", "gap_db"), [(4, 6, 0.3), (256, 26, 1)])
def test_channelnet_is_close_to_ep_at_the_modulations_that_no_board_has(qam, snr_db, gap_db):
    def errors(name, snr_db):
        obs, sent = draw(snr_db, channels=256, vectors=8, qam=qam, seed=4)
        return (decide(name, obs) != sent).sum()

    assert 0 < errors("channelnet-mlp", snr_db + gap_db) < errors("ep", snr_db)


def test_gepnet_leaves_its_own_size_only_with_weights_that_are_named():
    scenario = Scenario(rx=32, tx=32, qam=16)
    assert "no shipped weights fit" in load_detector("gepnet").decline(scenario)
    assert load_detector("gepnet[weights=gepnet-rayleigh-8x8-qam16]").decline(scenario) is None


def test_shipped_weights_have_a_whole_record_and_never_saw_a_test_bank():
    test_banks = {entry.recipe.bank_digest for entry in catalogue().values()} - {None}
    for weights in shipped_weights().values():
        record = weights.record
        assert record["command"].startswith("mimobench train") and record["vectors"] > 0 < record["processor_seconds"]
        assert {"recipe", "seed"} <= record.keys() and record["bank_digest"] not in test_banks
    study = {weights.record["vectors"] for name, weights in shipped_weights().items() if name.startswith("study-")}
    assert len(study) == 1


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("channelnet-mlp[weights=channelnet-mlp-rayleigh-qam64]", "for 64-QAM and the data are 16-QAM"),
        ("channelnet-mlp[weights=oampnet-rayleigh-qam16]", "belong to OAMPNet"),
        ("channelnet-mlp[weights=channelnet-mlp-rayleigh-qam16,features=5]", "add features=10"),
        ("detnet[weights=detnet-rayleigh-qam16]", "for 64x32 and the data are 8x4"),
        ("oampnet[weights=oampnet-raleigh-qam16]", "did you mean"),
    ],
)
def test_weights_that_do_not_fit(spec, message):
    with pytest.raises(MimobenchError, match=message):
        estimates(spec, draw(rx=8, tx=4)[0])


def test_pickled_or_cut_weights_are_refused(tmp_path):
    torch.save({"weight": torch.ones(3)}, tmp_path / "pickled")
    (tmp_path / "cut").write_bytes(shipped_weights()["channelnet-mlp-rayleigh-qam16"].path.read_bytes()[:-9])
    for name in ("pickled", "cut"):
        with pytest.raises(MimobenchError, match="not a whole weights file"):
            mimobench.load_detector(f"channelnet-mlp[weights={tmp_path / name}]").prepare(PAPER_SIZE)

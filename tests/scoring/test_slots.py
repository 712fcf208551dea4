"""Receivers, and detectors behind estimators, through the scorer."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch

import mimobench
from mimobench import Detector, Estimator, MimobenchError, Receiver
from mimobench.cli import cli
from mimobench.contract.from_blocks import slot_of
from mimobench.contract.slot import llr_shape
from mimobench.contract.slot_answers import ask_estimator, ask_receiver
from mimobench.data.recipe import Recipe
from mimobench.leaderboard.ranking import competes
from mimobench.receivers.pipeline import Detection
from mimobench.running.subjects import estimator_subject, subjects_of
from mimobench.running.tasks import Describe
from mimobench.scoring import block_source
from mimobench.signal.qam import Qam
from support import FIXTURES

SLOTS = 12


@pytest.fixture(scope="module")
def slots(tmp_path_factory):
    path = tmp_path_factory.mktemp("slots") / "slots.h5"
    options = {"channel": "tdl", "speed": "10", "rx": 4, "tx": 3, "prbs": 2, "snr": "0,10,30", "store_channels": True}
    return mimobench.generate(output=path, slots=SLOTS, **options)


def run(detector, dataset, **options):
    (result,) = mimobench.evaluate(detector, dataset, debug=True, **options)
    return result


def shape_of(slot):
    return len(slot.y), int(slot.data.sum()), slot.pilots.shape[2], Qam(len(slot.constellation)).bits


class Zeros(Receiver):
    def receive(self, slot):
        return np.zeros(shape_of(slot))


def told_the_channel(dataset, factor=1.0, error_var=0.0):
    H = dataset.block(0)["H"]

    class Told(Estimator):
        def estimate(self, slot):
            return factor * H, error_var

    return Told


def test_a_receiver_that_answers_zeros_has_bler_1(slots):
    result = run(Zeros, slots)
    assert [(point.codewords, point.bler, point.rate) for point in result.points] == [(3 * SLOTS, 1, 0)] * 3
    assert (result.measure, result.target, result.estimator) == ("bler", 0.1, None)
    assert result.decoder_scale.fitted_on is None and result.rows()[0]["channel_nmse"] is None


def test_mmse_behind_the_true_channel_is_mmse_on_each_data_element(slots):
    block = slots.block(0)
    data = slots.recipe.transmitter.grid.data
    H = block["H"][:, data].astype(complex)
    inverse = np.linalg.inv(H.conj().mT @ H + slots.recipe.noise_var[1] * np.eye(3))
    gain = np.einsum("...kk->...k", inverse @ H.conj().mT @ H)
    estimates = (inverse @ H.conj().mT @ block["y"][1][:, data, :, None])[..., 0] / gain
    expected = (Qam(16).nearest(estimates) != block["symbols"]).sum((1, 2))
    result = run("mmse", slots, estimator="true", measure="ser")
    assert np.abs(result.counts[10]["symbol_errors"] - expected).sum() <= 1 < expected.min()
    assert result.counts[10]["unit"].tolist() == list(range(SLOTS))
    assert result.label == "mmse (true channel)" and not competes(result)


def test_the_scorers_blocks_are_those_that_slot_decode_passes(slots):
    class Decodes(Receiver):
        def receive(self, slot):
            llrs = torch.tensor(2.0 * Qam(16).bits_of(slots.block(0)["symbols"]) - 1).float()
            noise = torch.randn(llrs.shape, generator=torch.Generator().manual_seed(0))
            return 2.7 * (llrs + 0.86 * noise)

    slot = slot_of(slots.recipe, slots.block(0), 10, slice(None))
    llrs = Decodes().receive(slot)
    decoded = slot.decode(llrs, iterations=20)
    wrong = (~decoded.passed).sum(1)
    assert 0 < wrong.sum() < 3 * SLOTS
    assert run(Decodes, slots, snr=[10]).counts[10]["block_errors"].tolist() == wrong.tolist()
    sent = Qam(16).bits_of(slots.block(0)["symbols"])
    right = ((decoded.llrs.numpy() > 0) == sent).all((1, 3))
    assert right[decoded.passed].all() and not ((llrs.numpy() > 0) == sent).all((1, 3)).any()
    assert np.array_equal(slot.decode(llrs.numpy()[:2], 20).passed, decoded.passed[:2])


def test_a_row_has_its_estimators_nmse_and_name(slots):
    rows = run("mmse", slots, estimator=told_the_channel(slots, 0.7), llr_scale=1).rows()
    assert [(row["estimator"], row["passes"]) for row in rows] == [("Told", 1)] * 3
    assert [row["channel_nmse"] for row in rows] == pytest.approx([0.09] * 3, rel=1e-4)


def test_an_estimates_error_counts_as_noise(slots):
    seen = []

    class Looks(Detector):
        def detect(self, obs):
            seen.append((obs.noise_var, tuple(obs.y.shape[1:]), float(obs.H.abs().square().mean())))
            return obs.y[..., :3]

    examined = slot_of(slots.recipe, slots.block(0), 10, slice(None))
    Detection(Looks(), examined, ask_estimator(told_the_channel(slots, error_var=0.02)(), examined)).estimates()
    energies = np.mean(np.abs(slots.block(0)["H"][:, examined.data]) ** 2, axis=(1, 2, 3))
    assert [entry[0] for entry in seen] == pytest.approx([examined.noise_var + 3 * 0.02] * SLOTS, rel=1e-4)
    assert [entry[2] for entry in seen] == pytest.approx(energies, rel=1e-4) and seen[0][1] == (1, 4)


def test_the_true_covariance_removes_an_interferer(tmp_path):
    options = {"slots": 4, "channel": "tdl", "rx": 4, "tx": 1, "prbs": 1, "snr": [15], "store_channels": True}
    dataset = mimobench.generate(output=tmp_path / "set.h5", interferers=2, inr=40, **options)
    rejecting = run("mmse", dataset, estimator="true", llr_scale=1).points[0]
    blind = run("mmse", dataset, estimator=told_the_channel(dataset), llr_scale=1).points[0]
    assert (rejecting.bler, blind.bler) == (0, 1)
    # Its LLRs are exact, so no other scale gains anything.
    assert rejecting.rate - rejecting.rate_as_given < 0.003
    assert run("mmse", dataset, llr_scale=1).estimator == "irc"


def test_passes_lower_the_bler_and_may_be_ranked(slots):
    one, four = (run("ep", slots, snr=[10], passes=passes) for passes in (1, 4))
    assert four.points[0].block_errors < one.points[0].block_errors
    assert four.points[0].rate == one.points[0].rate
    assert four.label == "ep (4 passes; behind lmmse)" and competes(one) and competes(four)
    costs = [result.metadata.detector.multiplications for result in (one, four)]
    assert costs[0] < costs[1] < 4 * costs[0]
    assert "--passes 4 --estimator lmmse" in four.metadata.command and one.path != four.path


def test_a_detector_with_no_llrs_is_decoded_from_its_decisions(slots):
    class Decides(Detector):
        def detect(self, obs):
            return obs.y @ obs.H.pinverse().mT

    result = run(Decides, slots, estimator="true")
    assert [point.bler for point in result.points][::2] == [1, 0] and result.metadata.hard_llrs


def test_a_detector_for_adcs_gets_thresholds_that_fit_its_samples(tmp_path):
    dataset = mimobench.generate(output=tmp_path / "set.h5", slots=2, rx=8, tx=2, prbs=1, snr=[20], adc_bits=2)

    class Looks(Detector):
        accepts = ("adc",)

        def detect(self, obs):
            levels = obs.y[:, 0].real / obs.adc[..., -1]
            assert set(levels.double().round(decimals=3).unique().tolist()) == {-1.5, -0.5, 0.5, 1.5}
            return obs.y[..., :2]

    assert "blind" not in run(Looks, dataset, measure="ser").label


@pytest.mark.parametrize(
    ("detector", "options", "words"),
    [
        ("mmse", {"passes": 2}, "accepts no prior"),
        (Zeros, {"passes": 2}, "whole receiver, .* leave out --passes"),
        ("bound", {}, "give a detector --estimator true"),
        ("mmse", {"estimator": "lmse"}, "unknown estimator 'lmse': did you mean 'lmmse'"),
        ("mmse", {"estimator": Zeros}, "is not an estimator"),
        ("mmse", {"estimator": "nowhere.py:Guess"}, "the estimator file nowhere.py does not exist"),
        ("irc", {}, "name it with --estimator"),
        ("mmse", {"code_rate": 0.5}, "that of its MCS"),
        ("mmse", {"max_vectors": 5}, "less than one slot's"),
    ],
)
def test_what_does_not_fit_a_slot_gets_one_line(slots, detector, options, words):
    with pytest.raises(MimobenchError, match=words):
        run(detector, slots, **options)


def test_a_receiver_or_an_estimator_on_a_flat_set_gets_one_line(small):
    with pytest.raises(MimobenchError, match=r"needs whole slots, .* slot-uma-16x8-mcs14"):
        run(Zeros, small)
    with pytest.raises(MimobenchError, match="no pilots for --estimator; leave it out"):
        run("mmse", small, estimator="ls")


def test_the_command_prints_the_new_keys_and_a_result_file_keeps_them(slots, capsys, tmp_path):
    words = ["--detector", "mmse", "--dataset", slots.path, "--estimator", "ls", "--json", "--debug", "-o", tmp_path]
    cli.commands["evaluate"].main(list(map(str, words)), standalone_mode=False)
    rows = json.loads(capsys.readouterr().out)
    assert {(row["estimator"], row["passes"], row["label"]) for row in rows} == {("ls", 1, "mmse (behind ls)")}
    assert rows[0]["channel_nmse"] > rows[1]["channel_nmse"] > rows[2]["channel_nmse"] > 0
    assert mimobench.read_result(rows[0]["result_file"]).rows() == rows


def test_a_stored_result_of_slots():
    result = mimobench.read_result(FIXTURES / "stored-0.3" / "slot-result.parquet")
    assert (result.estimator, result.passes, result.label) == (
        "true",
        2,
        "ep (blind to the ADC; 2 passes; true channel)",
    )
    assert [(point.codewords, point.channel_nmse) for point in result.points] == [(4, 0), (4, 0)]


def test_llrs_from_a_file_get_a_receivers_counts(slots, tmp_path):
    signs = 2.0 * Qam(16).bits_of(slots.block(0)["symbols"]) - 1
    llrs = np.stack([0 * signs, signs, 5 * signs])
    llrs[1, :5, :, 0] = 0
    np.save(tmp_path / "llrs.npy", llrs)
    result = mimobench.score(tmp_path / "llrs.npy", slots, llrs=True)
    assert [point.block_errors for point in result.points] == [3 * SLOTS, 5, 0]


PLUGINS = """
import numpy as np
from mimobench import Estimator, Receiver

class Constant(Receiver):
    value: float = 0.0

    def receive(self, slot):
        return np.full((len(slot.y), int(slot.data.sum()), 3, 4), self.value)

class Misshapen(Estimator):
    def estimate(self, slot):
        return slot.y, 0.1
"""


@pytest.mark.slow
def test_a_faulty_receiver_or_estimator_is_named_and_spares_the_others(slots, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(PLUGINS)
    results = mimobench.evaluate(f"{file}[value=nan],mmse,{file}", slots, estimator=str(file), snr=[30], jobs=1)
    assert "mine.py[value=nan] returned NaN for" in results[0].failure
    assert f"mmse: estimator {file} returned H of shape" in results[1].failure
    assert results[2].points[0].bler == 1


def test_an_estimators_code_is_part_of_what_is_scored(slots, tmp_path):
    file = tmp_path / "mine.py"
    identities = set()
    for text in (PLUGINS, PLUGINS.replace("0.1", "0.2")):
        file.write_text(text)
        subject = replace(subjects_of("mmse")[0], estimator=estimator_subject(str(file)))
        description = Describe(subject, slots.recipe, watched=False).perform()
        identities.add(description.facts.identity)
    assert len(identities) == 2 and list(description.files) == ["mine.py"] and not subject.built_in


def test_wide_slots_are_held_one_point_at_a_time_with_the_same_counts(slots, monkeypatch):
    usual = run("mmse", slots, estimator="ls")
    monkeypatch.setattr(Recipe, "has_wide_slots", True)
    wide = run("mmse", slots, estimator="ls")
    assert all(np.array_equal(wide.counts[snr_db], counts) for snr_db, counts in usual.counts.items())
    assert block_source._read.cache_info().currsize == 0


def test_a_receiver_that_states_one_pass_is_not_given_the_decoder(slots):
    class Cheating(Receiver):
        card = mimobench.Card(one_pass=True)

        def receive(self, slot):
            return slot.decode(torch.zeros(llr_shape(slot))).llrs

    slot = slot_of(slots.recipe, slots.block(0), slots.recipe.snr_db[0], slice(1))
    with pytest.raises(MimobenchError, match="one_pass"):
        ask_receiver(Cheating(), slot)

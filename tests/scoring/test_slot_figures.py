"""Figures on slots that were once wrong in silence."""

import numpy as np
import pytest
import torch

import mimobench
from mimobench import Card, MimobenchError, Receiver, load_detector
from mimobench.contract.from_blocks import slot_of
from mimobench.contract.slot_answers import ask_estimator
from mimobench.data.slot_channels import slot_channels
from mimobench.receivers.estimators.ls import LeastSquares
from mimobench.receivers.pipeline import Detection
from support import FIXTURES, slot_recipe

GRID = {"axes": "drop,snapshot,subcarrier,rx,user", "keep_grid": True, "spacing": 0.03, "symbol_time": 35.71}


def run(detector, dataset, **options):
    (result,) = mimobench.evaluate(detector, dataset, debug=True, **options)
    return result


def errors(result):
    return [point.block_errors for point in result.points]


def slots_on(channels, folder, **options):
    np.save(folder / "channels.npy", channels)
    bank = mimobench.import_bank(folder / "channels.npy", folder / "bank.h5", normalize="none", **GRID)
    return mimobench.generate(output=folder / "set.h5", channel=bank.path, slots=len(channels), mcs=19, **options)


def tdl(slots, **fields):
    recipe = slot_recipe(channel="tdl", channels=slots, mcs=19, dmrs=3, snr_db=(14,), **fields)
    return slot_channels(recipe, range(slots)).users


def test_a_floor_of_the_estimate_does_not_make_the_curve_rise(tmp_path):
    np.save(tmp_path / "late.npy", np.load(FIXTURES / "late-users.npy").repeat(14, 1))
    bank = mimobench.import_bank(tmp_path / "late.npy", tmp_path / "late.h5", **GRID)
    dataset = mimobench.generate(output=tmp_path / "set.h5", channel=bank.path, slots=24, mcs=19, snr="20,30,40")
    result = run("mmse", dataset, estimator="ls")
    assert errors(result) == [0, 0, 0] and result.decoder_scale.at(40) < result.decoder_scale.at(20) / 30


def test_the_learned_receiver_holds_far_above_its_training(tmp_path):
    options = {"channel": "umi", "rx": 4, "tx": 2, "speed": "0:3", "mcs_table": 2, "mcs": 21, "snr": "25,30,35,60"}
    dataset = mimobench.generate(output=tmp_path / "set.h5", slots=16, **options)
    assert errors(run("learned-rx", dataset, llr_scale=1)) == [0, 0, 0, 0]


def test_a_run_says_where_a_curve_gets_worse(tmp_path, caplog):
    dataset = mimobench.generate(output=tmp_path / "set.h5", rx=16, tx=8, snr="10,16,40", channels=64, vectors=4)
    rising, falling = mimobench.evaluate("amp,mmse", dataset, debug=True)
    assert [result.rows()[0]["worse_from_db"] for result in (rising, falling)] == [40, None]
    assert "amp gets worse as the SNR rises on set, first at 40 dB" in caplog.text and "mmse gets" not in caplog.text


class Plain(Receiver):
    def receive(self, slot):
        return Detection(load_detector("mmse"), slot, ask_estimator(LeastSquares(), slot)).llrs()


class Decoding(Plain):
    def receive(self, slot):
        return slot.decode(super().receive(slot)).llrs


class Overconfident(Plain):
    card = Card(one_pass=True)

    def receive(self, slot):
        return 50 * super().receive(slot)


@pytest.fixture(scope="module")
def few(tmp_path_factory):
    return mimobench.generate(output=tmp_path_factory.mktemp("few") / "few.h5", slots=4, rx=4, tx=2, prbs=1, snr=12)


@pytest.mark.parametrize("receiver", ["joint", Decoding])
def test_llrs_that_had_the_decoders_help_give_the_bler_alone(few, receiver, tmp_path):
    result = run(receiver, few, per_user=True, output=tmp_path)
    (row,) = mimobench.read_result(result.path).rows()
    withheld = ("ser", "ser_high", "ber", "symbol_errors", "rate", "rate_as_given", "user_ser")
    assert row["codewords"] == 8 and [row[key] for key in withheld] == [None] * len(withheld)
    assert row["passes"] == (24 if receiver == "joint" else None)
    for measure in ("rate", "ser"):
        with pytest.raises(MimobenchError, match=r"a decoder's help.*--measure bler"):
            run(receiver, few, measure=measure)


def test_a_receiver_that_does_not_decode_keeps_every_figure_and_in_one_pass_gets_a_scale(few):
    plain, scaled, behind = run(Plain, few), run(Overconfident, few), run("mmse", few, estimator="ls")
    assert plain.points[0].ser == behind.points[0].ser > 0 and plain.decoder_scale.fitted_on is None
    assert scaled.decoder_scale.at(12) == pytest.approx(1 / 50, rel=0.3) and errors(scaled) == errors(behind)


def test_a_comma_list_of_estimators_gives_a_row_for_each(few):
    results = mimobench.evaluate(["mmse", Plain], few, estimator="ls,lmmse", debug=True)
    assert [result.label for result in results] == ["mmse (behind ls)", "Plain", "mmse (behind lmmse)"]


def test_every_chain_allows_for_the_converters(tmp_path):
    options = {"channel": "uma", "rx": 16, "tx": 4, "prbs": 2, "adc_bits": 2, "snr": "15,30"}
    dataset = mimobench.generate(output=tmp_path / "set.h5", slots=16, **options)
    true, lmmse = (run("mmse", dataset, estimator=name, llr_scale=1) for name in ("true", "lmmse"))
    assert max(errors(true)) <= 1 and all(np.less_equal(errors(true), errors(lmmse)))
    # LLRs that knew nothing of the distortion would need a hundredth of their size at 30 dB.
    assert all(0.7 < point.llr_scale < 1.2 for point in true.points) and "blind" not in true.label


def test_an_estimator_that_ignores_the_converters_has_their_gain_undone(tmp_path):
    options = {"rx": 16, "tx": 8, "prbs": 1, "adc_bits": 1, "snr": 0, "store_channels": True}
    dataset = mimobench.generate(output=tmp_path / "set.h5", slots=16, **options)
    block = dataset.block(0)
    estimate = ask_estimator(LeastSquares(), slot_of(dataset.recipe, block, 0, slice(None))).H
    truth = torch.from_numpy(block["H"])
    assert float((estimate * truth.conj()).real.sum() / truth.abs().square().sum()) == pytest.approx(1, abs=0.1)


def test_fast_channels_score_the_same_from_a_bank_as_from_their_model(tmp_path):
    options = {"dmrs": 3, "snr": 14}
    from_bank = run("mmse", slots_on(tdl(24, speed="100"), tmp_path, **options), llr_scale=1).points[0]
    model = {"channel": "tdl", "speed": "100", "rx": 4, "tx": 2, "mcs": 19}
    from_model = run(
        "mmse", mimobench.generate(output=tmp_path / "model.h5", slots=24, **model, **options), llr_scale=1
    )
    assert from_bank.channel_nmse == pytest.approx(from_model.points[0].channel_nmse, rel=0.1)
    assert from_bank.block_errors <= from_model.points[0].block_errors + 1


@pytest.mark.parametrize(("early_seconds", "offset_hz"), [(1.5e-6, 0), (0, 1e3)])
def test_a_bank_of_users_who_are_early_or_off_in_frequency(tmp_path, early_seconds, offset_hz):
    turns = early_seconds * 30e3 * np.arange(48) + offset_hz * 35.71e-6 * np.arange(14)[:, None]
    channels = tdl(12) * np.exp(2j * np.pi * turns)[..., None, None]
    (point,) = run("mmse", slots_on(channels, tmp_path, dmrs=3, snr=17), llr_scale=1).points
    assert point.block_errors == 0 and point.channel_nmse < 3e-3

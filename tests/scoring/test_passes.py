"""Decoder feedback, through the scorer."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

import mimobench
from mimobench import Detector, MimobenchError, llrs_from_3gpp, llrs_to_3gpp
from mimobench.coding.feedback import FEEDBACK_SCALE
from mimobench.coding.words import ScrambledWords
from mimobench.contract.answers import ask_soft
from mimobench.contract.faults import BrokenContract
from mimobench.entries.same_record import record_difference
from mimobench.leaderboard.plausibility import impossibility
from mimobench.leaderboard.ranking import competes
from mimobench.leaderboard.surprises import find_surprises
from mimobench.report.curve_names import label_of
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.results.files import read_result, result_path, write_result
from support import draw, invented, llrs, plugin, score


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    path = tmp_path_factory.mktemp("square") / "square.h5"
    return mimobench.generate(output=path, rx=4, tx=4, snr="10.5,30", channels=140, vectors=16, seed=4)


def in_passes(scorer, detector, dataset, passes, snr=10.5, llr_scale=1.0, **request):
    protocol = Protocol(passes=passes, llr_scale=llr_scale)
    return score(scorer, detector, dataset, snr=[snr], measure="bler", code_rate=0.5, protocol=protocol, **request)


def answering(answer):
    class Mine(Detector):
        accepts = ("prior",)

        def detect_soft(self, obs):
            prior = torch.zeros(*obs.y.shape[:2], 4, 4) if obs.prior is None else obs.prior
            return answer(replace(obs, prior=prior))

    return Mine


def test_passes_change_the_bler_and_the_cost_and_nothing_else(here, square, tmp_path):
    once, thrice = (in_passes(here, "ep", square, passes, llr_scale=None) for passes in (1, 3))
    (first,), (last,) = once.rows(), thrice.rows()
    assert first["block_errors"] > 5
    assert last["block_errors"] < 2
    for key in ("ser", "ber", "rate", "codewords", "decoder_llr_scale"):
        assert first[key] == last[key]
    assert (first["passes"], last["passes"], last["label"]) == (1, 3, "ep (3 passes)")
    assert thrice.metadata.detector.multiplications == 3 * once.metadata.detector.multiplications
    assert competes(once) and not competes(thrice)
    assert "--passes 3" in thrice.metadata.command
    assert "passes" not in once.record
    assert label_of(thrice, {"ep": "EP"}) == "EP (3 passes)"
    path = result_path(tmp_path, thrice)
    assert path != result_path(tmp_path, once)
    write_result(thrice, path, force=False)
    assert read_result(path).passes == 3


def test_the_decoders_scale_applies_to_every_pass(here, square):
    loud = answering(lambda obs: 8 * mimobench.load_detector("ep").detect_soft(obs))
    assert in_passes(here, loud, square, 3, llr_scale=1.2 / 8).points[0].block_errors < 2
    assert in_passes(here, loud, square, 3).points[0].block_errors > 5


@pytest.mark.parametrize("answer", [lambda obs: 0 * obs.prior, lambda obs: obs.prior, lambda obs: 5 * obs.prior - 3])
def test_a_detector_that_does_not_look_at_y_decodes_nothing(here, square, answer):
    (point,) = in_passes(here, answering(answer), square, 4, snr=30).points
    assert (point.bler, point.codewords) == (1, 8)


def test_a_failure_in_a_later_pass_is_the_detectors(here, square):
    def answer(obs):
        return mimobench.load_detector("ep").detect_soft(obs) * (math.nan if obs.prior.any() else 1)

    with pytest.raises(BrokenContract, match="NaN"):
        in_passes(here, answering(answer), square, 2)


@pytest.mark.parametrize("name", ["mmse", "bound", "kbest[revision=1]", "list-ep[revision=1]"])
def test_a_detector_that_accepts_no_prior_declines(here, square, name):
    result = in_passes(here, name, square, 2)
    assert "accepts no prior" in result.skipped
    assert not result.counts


@pytest.mark.parametrize("passes", [0, -1, 33, 2.5, "4"])
def test_impossible_passes_are_refused(square, passes):
    with pytest.raises(MimobenchError, match="a whole number from 1 to 32"):
        mimobench.evaluate("ep", square, measure="bler", passes=passes)


@pytest.mark.parametrize("measure", ["ser", "rate"])
def test_another_measure_is_refused(square, measure):
    with pytest.raises(MimobenchError, match="add --measure bler"):
        mimobench.evaluate("ep", square, measure=measure, passes=np.int64(2), debug=True)


def test_such_a_row_is_neither_impossible_nor_a_surprise():
    bound = invented("bound", 15, kind="reference")
    row = invented("mine", 13)
    assert impossibility(row, [bound]) and find_surprises([row, bound], [])
    row.metadata = row.metadata.changed(protocol=Protocol(passes=2))
    assert not impossibility(row, [bound]) and not find_surprises([row, bound], [])


def test_a_result_from_before_its_detector_took_priors_has_the_same_record(here, square):
    fresh = in_passes(here, "ep", square, 1)
    stored = replace(fresh)
    stored.metadata = fresh.metadata.with_detector(accepts=[])
    assert record_difference(stored, fresh, []) is None
    stored.metadata = fresh.metadata.with_detector(accepts=["adc"])
    assert "accepts" in record_difference(stored, fresh, [])


def sionnas_mmse_pic(obs):
    from sionna.phy.mimo import MMSEPICDetector

    channels, vectors, rx = obs.y.shape
    H = obs.H[:, None].expand(-1, vectors, -1, -1)
    noise = (obs.noise_var * torch.eye(rx, dtype=H.dtype)).expand(channels, vectors, -1, -1)
    detector = MMSEPICDetector("bit", "app", 1, "qam", 4)
    return llrs_from_3gpp(detector(obs.y, H, noise, llrs_to_3gpp(obs.prior)))


@pytest.mark.slow
def test_mmse_pic_is_sionnas_where_both_parts_of_a_symbol_are_equally_sure():
    """Sionna gives a symbol one variance, and we give each of its parts one."""
    obs, _ = draw(9, 16, 4, rx=4, tx=4)
    real = 2 * torch.randn(16, 4, 4, 2, generator=torch.Generator().manual_seed(0))
    obs = replace(obs, prior=torch.cat([real, real * torch.tensor([-1, 1])], 3))
    ours = llrs("mmse-pic[iterations=1]", obs)
    np.testing.assert_allclose(ours.clip(-20, 20), sionnas_mmse_pic(obs).clamp(-20, 20), atol=5e-3)


@pytest.fixture(scope="module")
def longer(tmp_path_factory):
    path = tmp_path_factory.mktemp("longer") / "longer.h5"
    return mimobench.generate(output=path, rx=4, tx=4, snr="9.5:13.5:0.25", channels=4096, vectors=16, seed=6)


def crossing(scorer, detector, dataset, passes, code_rate=0.5):
    request = {"measure": "bler", "code_rate": code_rate, "near_target": True}
    return score(scorer, detector, dataset, protocol=Protocol(passes=passes), **request).crossing


@pytest.mark.slow
@pytest.mark.long
def test_mmse_pic_has_the_bler_of_sionnas_in_the_same_loop(here, longer):
    ours, theirs = (crossing(here, one, longer, 3) for one in ("mmse-pic[iterations=1]", answering(sionnas_mmse_pic)))
    assert ours.low < theirs.high and theirs.low < ours.high
    assert abs(ours.snr_db - theirs.snr_db) < 0.15


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "passes", "snr_db"),
    [("mmse-pic[iterations=1]", 1, 12.9), ("ep", 1, 11.7), ("ep", 3, 10.1)],
)
def test_the_snr_needed_on_4_by_4_rayleigh(here, longer, name, passes, snr_db):
    """The figures are from a separate loop, with Sionna's MMSE-PIC and another EP."""
    found = crossing(here, name, longer, passes)
    assert found.snr_db == pytest.approx(snr_db, abs=0.3)


@pytest.mark.slow
@pytest.mark.long
def test_the_snr_that_mmse_pic_needs_with_posteriors_fed_back(here, longer, monkeypatch):
    """A separate loop needs 10.7 dB for Sionna's MMSE-PIC in three passes. One iteration needs posteriors for that."""
    assert crossing(here, "mmse-pic", longer, 3).snr_db < 10.7
    decode = ScrambledWords.decode

    def with_posteriors_as_priors(self, words, llrs):
        decisions = decode(self, words, llrs)
        fed_back = np.where(decisions.passed[:, None, None], decisions.llrs, llrs + decisions.llrs / FEEDBACK_SCALE)
        return decisions._replace(llrs=fed_back)

    monkeypatch.setattr(ScrambledWords, "decode", with_posteriors_as_priors)
    found = crossing(here, "mmse-pic[iterations=1]", longer, 3).snr_db
    assert found == pytest.approx(10.7, abs=0.3)


@pytest.mark.slow
@pytest.mark.long
def test_four_passes_of_list_ep_gain_half_a_decibel_on_uma():
    options = {"dataset": "coded-uma-64x32-qam16", "measure": "bler", "snr": "14:15:0.5", "jobs": 1}
    (once,), (four_times,) = (mimobench.evaluate("list-ep", passes=passes, **options) for passes in (1, 4))
    assert once.crossing.snr_db - four_times.crossing.snr_db >= 0.5


@pytest.mark.slow
@pytest.mark.long
def test_a_plug_ins_passes_replay_and_spare_a_detector_that_declines(tmp_path):
    name = plugin(tmp_path, "return load_detector('ep').detect_soft(obs)", method="detect_soft")
    with (tmp_path / "mine.py").open("a") as source:
        source.write("    accepts = ('prior',)\n")
    options = {"dataset": "rayleigh-8x8-qam16", "measure": "bler", "code_rate": 0.9, "max_vectors": 4096, "jobs": 1}
    options["snr"] = mimobench.open_dataset(options["dataset"]).recipe.snr_db[:3]
    skipped, thrice = mimobench.evaluate(["mmse", name], passes=3, output=tmp_path / "out", **options)
    (once,) = mimobench.evaluate(name, **options)
    assert "accepts no prior" in skipped.skipped
    # The journal of the one does not serve the other.
    assert sum(point.block_errors for point in thrice.points) < sum(point.block_errors for point in once.points)
    assert mimobench.replay(thrice.path, jobs=1) == {thrice.path: None}


def test_words_that_are_drops_get_their_own_priors(here, square, monkeypatch):
    """With several words of a user in one block, only some of the block's channels are detected again."""
    monkeypatch.setattr("mimobench.scoring.tally.word_channels", lambda dataset: 8)
    sizes = []

    def noting_the_size(detector, obs):
        sizes.append(len(obs.y))
        return ask_soft(detector, obs)

    monkeypatch.setattr("mimobench.scoring.examiner.ask_soft", noting_the_size)
    once, thrice = (in_passes(here, "ep", square, passes, llr_scale=1.2).points[0] for passes in (1, 3))
    assert once.codewords == thrice.codewords == 68
    assert thrice.block_errors < 0.7 * once.block_errors
    assert {16, 24, 32, 40, 48, 56} & set(sizes)

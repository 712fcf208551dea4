"""What is scored does not depend on the LLRs' scale, and another convention never passes in silence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mimobench
from mimobench import Detector, MimobenchError
from mimobench.coding.decoder import decode
from mimobench.coding.ldpc import ITERATIONS, Code
from mimobench.data.bank import write_bank
from mimobench.data.catalogue import catalogue
from mimobench.inspection.check import check_in
from mimobench.report.terminal import report
from mimobench.running.subjects import subjects_of
from mimobench.scoring.goal import goal_for
from mimobench.scoring.portions import Portion
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.tally import Tally
from mimobench.signal.qam import Qam
from support import FIXTURES, llrs, observation, score, table

INPUTS = FIXTURES / "inputs" / "llrs"


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    path = tmp_path_factory.mktemp("llrs") / "set.h5"
    return mimobench.generate(output=path, rx=8, tx=4, snr="10", channels=64, seed=11)


@pytest.fixture(scope="module")
def exact(dataset):
    return llrs("mmse", observation(dataset.recipe, dataset.block(0), 10, slice(None)))


def changing(change):
    class Changed(Detector):
        def detect_soft(self, obs):
            return change(mimobench.load_detector("mmse").detect_soft(obs))

    return Changed


@pytest.mark.parametrize(("name", "rate"), [("llrs_int8", 0.811), ("llrs_no_variance", 0.783)])
def test_integers_and_llrs_with_no_variance_get_their_whole_rate(dataset, name, rate):
    (point,) = mimobench.score(INPUTS / f"{name}.npy", dataset, llrs=True).points
    assert point.rate == pytest.approx(rate, abs=1e-3)


def test_under_csi_error_the_rate_rises_with_the_snr(here, tmp_path):
    options = {"rx": 16, "tx": 8, "snr": "20,30,40", "channels": 64, "seed": 6, "csi_snr": 14}
    result = score(here, "mmse", mimobench.generate(output=tmp_path / "x.h5", **options), measure="rate")
    assert [point.rate for point in result.points] == pytest.approx([0.930, 0.952, 0.954], abs=1e-3)


@given(st.floats(-100, 100), st.sampled_from(["exact", "hard", "coarse"]))
def test_no_positive_scale_changes_the_rate(dataset, exact, octaves, kind):
    values = {"exact": exact, "hard": np.sign(exact), "coarse": np.round(exact / 4)}[kind].astype(float)
    tally, block = Tally(soft=True), dataset.block(0)

    def loss(scaled):
        counts = tally.count(dataset.recipe, Portion(0, 0, 64), block, Qam(16).symbols_of(scaled > 0), scaled)
        return tally.settle([counts])["loss"].mean(dtype=float)

    assert loss(values * 2**octaves) == pytest.approx(loss(values), abs=1e-4)


MISTAKES = {
    "Sionna's": (mimobench.llrs_to_3gpp, "38.211.*llrs_from_3gpp", {"from_3gpp": True}),
    "the 5G Toolbox's": (
        lambda x: -mimobench.llrs_to_3gpp(x),
        "38.211.*MATLAB",
        {"from_3gpp": True, "flip_sign": True},
    ),
    "regrouped": (lambda x: -x, "flipped sign.*38.211.*llrs_from_3gpp", {"flip_sign": True}),
    "bits": (lambda x: 1.0 * (x > 0), "hard bits", None),
    "probabilities": (lambda x: 1 / (1 + 2.718 ** -x.clip(-50, 50)), "probabilities", None),
    "ratios": (lambda x: 2.718 ** x.clip(-50, 50), "likelihood ratios", None),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_score_names_the_mistake_and_its_remedy_works(dataset, exact, tmp_path, mistake):
    change, cause, remedy = MISTAKES[mistake]
    np.save(tmp_path / "x.npy", change(exact))
    with pytest.raises(MimobenchError, match=cause) as refusal:
        mimobench.score(tmp_path / "x.npy", dataset, llrs=True)
    if remedy:
        assert all(f"add --{flag.replace('_', '-')}" in str(refusal.value) for flag in remedy)
        (point,) = mimobench.score(tmp_path / "x.npy", dataset, llrs=True, **remedy).points
        assert point.rate == pytest.approx(0.811, abs=1e-3)


def test_sionnas_llrs_merely_regrouped_are_not_blamed_on_matlab_alone(dataset):
    with pytest.raises(MimobenchError, match=r"38\.211"):
        mimobench.score(INPUTS / "llrs_3gpp_regrouped.npy", dataset, llrs=True)


@pytest.mark.parametrize("mistake", MISTAKES)
def test_evaluate_and_check_name_the_mistake(here, dataset, caplog, mistake):
    change, cause, _ = MISTAKES[mistake]
    (result,) = mimobench.evaluate(changing(change), dataset, measure="rate", debug=True)
    assert "another convention" in result.label
    failures = filter(None, check_in(here.pool, subjects_of(changing(change))[0]).values())
    for message in (caplog.text, report([result]), " ".join(failures)):
        assert np.all([word in message for word in cause.split(".*")]), message


@pytest.fixture(scope="module")
def coded(tmp_path_factory):
    path = tmp_path_factory.mktemp("coded") / "coded.h5"
    return mimobench.generate(output=path, rx=8, tx=4, snr="8,9.5,11", vectors=4, channels=1024)


@pytest.mark.parametrize("factor", [1 / 8, 8])
def test_the_decoder_gets_a_scale_that_was_fitted_on_other_draws(here, coded, factor):
    honest = score(here, "mmse", coded, measure="bler")
    scaled = changing(lambda values: factor * values)
    fitted = score(here, scaled, coded, measure="bler")
    as_given = score(here, scaled, coded, measure="bler", protocol=Protocol(llr_scale=1))
    assert (honest.scale_at_target, honest.decoder_scale.fitted_on) == (1, "training draws")
    assert [row["decoder_llr_scale"] for row in fitted.rows()] == pytest.approx([1 / factor] * 3, rel=0.1)
    words = [result.points[1].block_errors for result in (honest, fitted, as_given)]
    assert abs(words[1] - words[0]) <= 2 and words[2] > words[0] + 10
    assert "scaled by 1" in as_given.label and not as_given.protocol.may_be_ranked


def test_the_scale_does_not_depend_on_what_is_scored_and_a_board_shows_it(coded, tmp_path):
    options = {"measure": "bler", "debug": True, "output": tmp_path / "results", "force": True}
    (part,) = mimobench.evaluate("oamp", coded, snr=[11], max_vectors=256, **options)
    (everything,) = mimobench.evaluate("oamp", coded, **options)
    assert part.decoder_scale.at(11) == everything.decoder_scale.at(11) < 0.8
    mimobench.build_leaderboard(tmp_path / "results", tmp_path / "board", published=False)
    assert float(table(tmp_path / "board/standings.csv")[0]["decoder_llr_scale"]) == everything.scale_at_target
    assert f"| {everything.scale_at_target:g} |" in next((tmp_path / "board/tables").glob("*.md")).read_text()


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(("name", "needed_db"), [("oamp", 24.59), ("mmse-pic[iterations=3]", 18.71)])
def test_overconfident_rivals_gain_on_the_wideband_board(scorer, name, needed_db):
    result = score(scorer, name, mimobench.open_dataset("ofdm-uma-64x32-qam16"), near_target=True)
    assert result.crossing.snr_db < needed_db + 0.1


def bank_of_tones(path, tones, drops=96):
    """Each drop's tones are the same matrix, so a word that spans several drops has diversity that one drop lacks."""
    matrices = np.random.default_rng(0).normal(size=(drops, 4, 4, 2)).view(complex)[..., 0]
    matrices = (matrices / np.linalg.norm(matrices, axis=1, keepdims=True)).astype(np.complex64).repeat(tones, 0)
    write_bank(path, [(matrices, np.arange(drops).repeat(tones))], 4, 4, {"normalize": "user"})
    return path


def test_a_word_lies_in_one_drop_whatever_the_vectors(here, tmp_path):
    bank, points = bank_of_tones(tmp_path / "bank.h5", 16), []
    for vectors in (16, 64):
        dataset = mimobench.generate(output=tmp_path / f"{vectors}.h5", channel=bank, snr="22", vectors=vectors)
        result = score(here, "mmse", dataset, measure="bler", full=True)
        assert result.rows()[0]["word_drops"] == 1 and result.points[0].codewords == 96 * 4
        points += result.points
    assert points[0].bler == pytest.approx(points[1].bler, abs=0.02) and points[0].bler > 0.1


def test_where_drops_do_not_tile_the_blocks_the_row_says_how_many_a_word_spans(here, tmp_path):
    dataset = mimobench.generate(output=tmp_path / "x.h5", channel=bank_of_tones(tmp_path / "b.h5", 12, 16), snr="22")
    assert "a word spans 6 drops" in score(here, "mmse", dataset, measure="bler").label


def test_a_code_that_cannot_decode_perfect_llrs_is_refused(here, tmp_path):
    dataset = mimobench.generate(output=tmp_path / "x.h5", rx=8, tx=2, qam=4, snr="60", channels=64, vectors=1)
    with pytest.raises(MimobenchError, match="even from perfect LLRs"):
        score(here, "mmse", dataset, measure="bler", code_rate=0.948)
    assert score(here, "mmse", dataset, measure="rate", code_rate=0.948).points[0].bler is None


@given(st.integers(32, 1500), st.floats(0.85, 0.95))
def test_exactly_those_codes_are_refused_on_which_the_decoder_fails(bits, rate):
    code = Code(bits, round(rate * bits))
    messages = np.random.default_rng(bits).integers(2, size=(16, code.k), dtype=np.uint8)
    decoded = decode(code, 20 * (2 * code.encode(messages).astype(np.float32) - 1))
    assert code.decodes_perfect_llrs(ITERATIONS) == np.array_equal(decoded, messages)


@pytest.mark.parametrize(("code_rate", "target"), [(None, 0.8), (0.48, 0.53), (0.95, 0.975)])
def test_the_rates_target_follows_the_code(code_rate, target):
    digest = catalogue()["coded-uma-64x32-qam16"].digest
    goal = goal_for(digest, "rate", code_rate=code_rate)
    assert goal.target == target and "target" not in goal.flags(digest)

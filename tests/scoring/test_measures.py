"""BER, the achievable rate and the block error rate, through the scorer."""

import numpy as np
import pytest
from scipy import integrate, stats

import mimobench
from mimobench import Detector, MimobenchError
from mimobench.coding.decoder import decode
from mimobench.coding.ldpc import Code
from mimobench.contract.from_blocks import observation
from mimobench.scoring.results.files import write_result
from mimobench.signal.qam import Qam
from support import llrs, observe, rates, score, whole

SOFT_KEYS = {"rate", "rate_low", "rate_high", "rate_as_given", "llr_scale", "codewords", "block_errors", "bler"}


def changing(change):
    class Changed(Detector):
        def detect_soft(self, obs):
            return change(mimobench.load_detector("mmse").detect_soft(obs))

    return Changed


def test_ber_has_its_own_crossing_and_target(here, small):
    by_ser, by_ber = (score(here, "zf", small, measure=measure, target=0.01) for measure in ("ser", "ber"))
    before, after = (point for point in by_ber.points if point.snr_db in by_ber.crossing.bracket)
    assert before.ber > 0.01 > after.ber and by_ber.crossing.snr_db < by_ser.crossing.snr_db - 1
    assert (by_ber.rows()[0]["measure"], by_ber.rows()[0]["target"]) == ("ber", 0.01)


@pytest.mark.parametrize("name", ["mmse", "kbest[k=4]"])
def test_the_rate_is_its_definition(here, small, name):
    (point,), data = score(here, name, small, snr=[10], measure="rate", full=True).points, whole(small.recipe)
    best, as_given = rates(llrs(name, observation(small.recipe, data, 10, slice(None))), data["symbols"])
    assert (point.rate, point.rate_as_given) == pytest.approx((best, as_given), abs=3e-4)
    assert point.rate_low < point.rate < point.rate_high and point.as_dict().keys() >= SOFT_KEYS


def test_the_bounds_rate_for_qpsk_is_the_closed_form(here, tmp_path):
    dataset = mimobench.generate(output=tmp_path / "x.h5", rx=4, tx=2, qam=4, snr="0", channels=2048)
    (point,) = score(here, "bound", dataset, measure="rate").points
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)

    def given_gain(gain):
        snr = gain / 4 / dataset.recipe.noise_var[0]
        loss = weights @ np.logaddexp(0, -2 * snr - 2 * np.sqrt(snr) * nodes) / weights.sum() / np.log(2)
        return (1 - loss) * stats.gamma.pdf(gain, 4)

    assert abs(point.rate - integrate.quad(given_gain, 0, 60)[0]) < 1.7 * (point.rate_high - point.rate_low) / 2


def test_scaled_llrs_keep_their_rate_and_show_their_scale(here, small):
    plain, timid = (
        score(here, changing(lambda values, by=by: by * values), small, snr=[4], measure="rate").points[0]
        for by in (1, 1 / 3)
    )
    assert timid.rate == pytest.approx(plain.rate, abs=1e-3) and timid.rate_as_given < plain.rate_as_given - 0.05
    assert (plain.llr_scale, timid.llr_scale) == pytest.approx((1, 3), rel=0.05)


def test_zeros_have_no_rate_and_decode_nothing(here, small):
    (point,) = score(here, changing(lambda values: 0 * values), small, snr=[20], measure="bler").points
    assert (point.rate, point.bler, point.codewords) == (0, 1, 40)


def test_hard_decisions_get_one_less_the_binary_entropy_and_say_so(here, small):
    result = score(here, "vblast", small, snr=[10], measure="rate")
    (point,) = result.points
    assert point.rate == pytest.approx(1 - stats.entropy([point.ber, 1 - point.ber], base=2), abs=1e-3)
    assert "hard decisions" in result.label


@pytest.mark.slow
def test_infinities_are_clipped_and_nan_is_the_detectors_fault(scorer, here, small):
    (point,) = score(here, changing(lambda values: values.sign() * np.inf), small, snr=[10], measure="rate").points
    assert point.rate_as_given == pytest.approx(1 - 20 * point.ber / np.log(2), abs=2e-3)
    with pytest.raises(MimobenchError, match="detector Changed returned NaN"):
        score(scorer, changing(lambda values: values * np.nan), small, snr=[10], measure="rate")


def test_the_block_error_rate_is_that_of_really_encoded_words(here, tmp_path):
    options = {"rx": 8, "tx": 4, "snr": "9.3", "vectors": 2, "channels": 64 * 60}
    (point,) = score(here, "mmse", mimobench.generate(output=tmp_path / "x.h5", **options), measure="bler").points
    code, chance, qam = Code(512, 384), np.random.default_rng(0), Qam(16)
    messages, order = chance.integers(2, size=(240, 384), dtype=np.uint8), chance.permutation(512)
    symbols = qam.symbols_of(code.encode(messages)[:, order].reshape(60, 4, 64, 2, 4)).transpose(0, 2, 3, 1)
    H = chance.normal(size=(64 * 60, 8, 4, 2)).view(complex)[..., 0] / 4
    received = llrs("mmse", observe(H, symbols.reshape(-1, 2, 4), 16, 0.5 / 10**0.93))
    words = received.reshape(60, 128, 4, 4).transpose(0, 2, 1, 3).reshape(240, 512)[:, order.argsort()]
    wrong = int((decode(code, words) != messages).any(1).sum())
    assert point.codewords == 240 and 30 < wrong < 210
    assert stats.fisher_exact([[wrong, 240 - wrong], [point.block_errors, 240 - point.block_errors]]).pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "message"), [({"channels": 1, "vectors": 2}, "too short"), ({"qam": 256, "vectors": 2048}, "too long")]
)
def test_words_that_do_not_fit_the_code(here, tmp_path, options, message):
    dataset = mimobench.generate(output=tmp_path / "x.h5", **{"rx": 2, "tx": 2, "snr": "9", "channels": 2} | options)
    with pytest.raises(MimobenchError, match=message):
        score(here, "mmse", dataset, measure="bler")
    assert score(here, "mmse", dataset, measure="rate").points[0].bler is None


def test_a_soft_result_with_each_users_errors_reads_back(here, small, tmp_path):
    result = score(here, "mmse", small, snr=[4, 10], measure="bler", code_rate=0.5, per_user=True)
    write_result(result, tmp_path / "r.parquet", force=False)
    assert mimobench.read_result(tmp_path / "r.parquet").rows() == result.rows()
    assert all(sum(point.user_symbol_errors) == point.symbol_errors for point in result.points)
    # Two bits a symbol, with twice as many antennas as users.
    assert result.points[0].ebn0_db == 4

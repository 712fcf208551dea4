"""`score` tells a wrong order, scrambling or scale from a bad receiver."""

import tracemalloc

import h5py
import numpy as np
import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.contract.from_blocks import slot_of
from mimobench.contract.slot_answers import ask_estimator
from mimobench.receivers.estimators.ls import LeastSquares
from mimobench.receivers.pipeline import Detection

SLOTS = 24
MATLAB = {"from_3gpp": True, "flip_sign": True}


@pytest.fixture(scope="module")
def slots(tmp_path_factory):
    options = {"channel": "tdl", "rx": 4, "tx": 2, "prbs": 2, "snr": "8,10,18"}
    return mimobench.generate(output=tmp_path_factory.mktemp("outside") / "slots.h5", slots=SLOTS, **options)


@pytest.fixture(scope="module")
def llrs(slots):
    """Those of mmse behind ls."""
    at_points = (slot_of(slots.recipe, slots.block(0), snr_db, slice(None)) for snr_db in slots.recipe.snr_db)
    mmse = mimobench.load_detector("mmse")
    return np.stack([Detection(mmse, slot, ask_estimator(LeastSquares(), slot)).llrs() for slot in at_points])


@pytest.fixture
def errors(slots, tmp_path):
    def score(values, **options):
        np.save(tmp_path / "llrs.npy", values)
        result = mimobench.score(tmp_path / "llrs.npy", slots, llrs=True, **options)
        return [point.block_errors for point in result.points]

    return score


def code_words(llrs):
    """As MATLAB's 5G Toolbox has them ahead of descrambling: point x slot x user x coded bit."""
    return -mimobench.llrs_to_3gpp(llrs).swapaxes(2, 3).reshape(3, SLOTS, 2, -1)


def by_element(words):
    return words.reshape(3, SLOTS, 2, -1, 4).swapaxes(2, 3)


def time_first(llrs):
    return llrs.reshape(3, SLOTS, -1, 24, 2, 4).swapaxes(2, 3).reshape(llrs.shape)


def test_eight_bit_llrs_at_any_scale_score_as_the_floats_do(llrs, errors):
    floats = errors(llrs)
    coarse = (6 * llrs).round().clip(-128, 127).astype(np.int8)
    assert floats[0] > 5 and floats[2] == 0
    assert errors(coarse) == pytest.approx(floats, abs=1) and sum(errors(coarse, llr_scale=1)) > sum(floats) + 5


def test_other_arrangements_are_read_as_they_are_meant(slots, llrs, errors, caplog):
    right = errors(llrs)
    descrambled = code_words(llrs) * (1.0 - 2 * slots.recipe.transmitter.scrambling)
    with caplog.at_level("INFO", "mimobench"):
        for values in (code_words(llrs), descrambled, by_element(descrambled), time_first(by_element(descrambled))):
            assert errors(values, **MATLAB) == right
        assert errors(time_first(llrs)) == right
    assert "are descrambled" in caplog.text and "along time first" in caplog.text
    with pytest.raises(MimobenchError, match="add --flip-sign and add --from-3gpp"):
        errors(descrambled)


def test_points_are_taken_in_the_order_that_names_them(llrs, errors):
    right = errors(llrs)
    assert errors(llrs[[2, 0]], snr="18,8") == [right[0], right[2]]
    with pytest.raises(MimobenchError, match="--snr 18,10,8"):
        errors(llrs[::-1])


def test_swapped_users_are_named(llrs, errors):
    with pytest.raises(MimobenchError, match="for the users 1, 0"):
        errors(llrs[:, :, :, ::-1])


def test_a_bad_receiver_is_scored_as_bad(llrs, errors, caplog):
    noise = np.random.default_rng(0).normal(size=llrs.shape)
    assert errors(np.sign(llrs) + 3 * noise) == [2 * SLOTS] * 3 and not caplog.text
    assert errors(noise) == [2 * SLOTS] * 3 and "no better than by chance" in caplog.text


def test_a_file_past_the_limit_of_one_array_is_read_in_pieces(tmp_path, monkeypatch):
    dataset = mimobench.generate(output=tmp_path / "set.h5", rx=2, tx=2, qam=4, channels=2048, snr="0:15:1")
    sent = np.concatenate([dataset.block(index)["symbols"] for index in range(dataset.recipe.blocks)])
    with h5py.File(tmp_path / "answers.h5", "w") as file:
        file["answers"] = np.broadcast_to(dataset.recipe.constants["constellation"][sent], (16, *sent.shape))
    size = (tmp_path / "answers.h5").stat().st_size
    monkeypatch.setattr("mimobench.importers.variables.MAX_LOADED_BYTES", size // 2)
    for entries in (1 << 16, 1 << 10):
        monkeypatch.setattr("mimobench.scoring.outside.answer_file._ENTRIES_AT_ONCE", entries)
        tracemalloc.start()
        result = mimobench.score(tmp_path / "answers.h5", dataset)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert [(point.channels, point.symbol_errors) for point in result.points] == [(2048, 0)] * 16
        assert peak < size

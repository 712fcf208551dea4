"""Replay passes honest counts and rounding, and nothing that moves the figure."""

from dataclasses import replace

import numpy as np
import pytest

import mimobench
from mimobench.entries.same_counts import judge
from mimobench.scoring.results.files import write_result
from support import FIXTURES, invented, rows_of, run

V1 = FIXTURES / "stored-v1"


def improved(result, gain_db):
    """With single errors taken out of the last channels of the bracket, until it has gained `gain_db`."""
    left, right = result.crossing.bracket
    rates = [result.counts[snr_db]["symbol_errors"].mean() for snr_db in (left, right)]
    share, counts = 1 - (rates[1] / rates[0]) ** (gain_db / (right - left)), dict(result.counts)
    for snr_db in (left, right):
        rows = counts[snr_db] = counts[snr_db].copy()
        spare = np.flatnonzero(rows["symbol_errors"] > 0)[-round(share * rows["symbol_errors"].sum()) :]
        for name in ("symbol_errors", "wrong_vectors"):
            rows[name][spare] -= 1
        rows["wrong_vectors"][spare] = np.maximum(rows["wrong_vectors"][spare], rows["symbol_errors"][spare] > 0)
        rows["bit_errors"][spare] = np.minimum(rows["bit_errors"][spare], 4 * rows["symbol_errors"][spare])
    return replace(result, counts=counts)


@pytest.mark.parametrize("gain_db", [0.03, 0.1])
def test_a_gain_of_three_hundredths_of_a_decibel_fails(gain_db):
    honest = invented("mine", 14.5)
    edited = improved(honest, gain_db)
    assert honest.crossing.snr_db - edited.crossing.snr_db == pytest.approx(gain_db, abs=0.003)
    assert "dB on file" in judge(edited, honest.counts, [14, 15])


def test_rounding_passes():
    honest, chance = invented("mine", 14.5), np.random.default_rng(0)
    again = {}
    for snr_db, rows in honest.counts.items():
        errors = rows["symbol_errors"].copy()
        tipped = chance.choice(np.flatnonzero(errors > 0), min(30, np.count_nonzero(errors)), replace=False)
        errors[tipped] += chance.choice([-1, 1], len(tipped))
        again[snr_db] = rows_of(errors)
    assert judge(honest, again, [14, 15]) is None


def test_an_edit_away_from_the_target_fails_too():
    honest = invented("mine", 14.5)
    edited = replace(honest, counts=honest.counts | {11.0: rows_of(honest.counts[11.0]["symbol_errors"] * 9 // 10)})
    assert "at 11 dB" in judge(edited, {snr_db: rows[:64] for snr_db, rows in honest.counts.items()}, [])


@pytest.mark.slow
def test_a_released_row_replays_and_its_edit_in_late_blocks_does_not(tmp_path):
    honest = mimobench.read_result(V1 / "published-ep.parquet")
    write_result(improved(honest, 0.03), tmp_path / "edited.parquet", force=False)
    findings = mimobench.replay([honest.path, tmp_path / "edited.parquet"], seed=0, jobs=1)
    assert findings[honest.path] is None and "dB on file" in findings[tmp_path / "edited.parquet"]


@pytest.mark.slow
@pytest.mark.long
def test_released_rows_replay_with_their_own_weights_and_with_a_chaotic_iteration():
    rows = [V1 / "published-oampnet.parquet", V1 / "published-amp.parquet"]
    assert list(mimobench.replay(rows, seed=0, jobs=1).values()) == [None, None]


def test_a_chaotic_detector_is_allowed_its_own_unsteadiness_and_no_more():
    def rounded(seed):
        honest = invented("mine", 14.5)
        bursts = 20 * (np.random.default_rng(seed).random(2048) < 0.01)
        return replace(
            honest, counts={snr: rows_of(rows["symbol_errors"] + bursts) for snr, rows in honest.counts.items()}
        )

    stored, found, shaken = rounded(6), rounded(1).counts, rounded(2).counts
    assert judge(stored, found, [14, 15]) and judge(stored, found, [14, 15], shaken) is None
    assert "dB on file" in judge(invented("mine", 14.5), found, [14, 15], shaken)


@pytest.mark.slow
@pytest.mark.long
def test_an_honest_row_replays_on_another_kind_of_processor(tmp_path):
    older = {"ATEN_CPU_CAPABILITY": "avx2", "MKL_ENABLE_INSTRUCTIONS": "AVX2", "NUMBA_CPU_NAME": "generic"}
    finished = run("replay", V1 / "published-lama.parquet", "--jobs", 1, env=older)
    assert finished.returncode == 0 and finished.stdout.startswith("ok"), finished.stdout

"""The SNR at the target, and its interval."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimobench.leaderboard.collection import published_results
from mimobench.scoring.goal import goal_for
from mimobench.scoring.measures.base import Shape
from mimobench.scoring.results import wording
from mimobench.scoring.results.crossing import find_crossing
from mimobench.scoring.results.curve import LEAST_RANKED_UNITS
from support import invented, rows_of

GOAL, SHAPE, TRIALS = goal_for(""), Shape(16, 32, 4), 400
LEAST_COVERAGE = 0.95 - 2 * math.sqrt(0.95 * 0.05 / TRIALS)


def crossing_of(errors):
    return find_crossing({snr_db: rows_of(counts) for snr_db, counts in errors.items()}, GOAL, SHAPE)


def test_it_is_interpolated_in_the_logarithm():
    assert crossing_of({10: np.full(125, 64), 12: np.eye(125, dtype=int)[0] * 32}).snr_db == pytest.approx(
        10 + 2 * math.log(125) / math.log(250)
    )


def test_points_far_apart_give_none():
    assert crossing_of({10: np.full(100, 64), 13: np.zeros(100, int)}) is None


@given(st.lists(st.lists(st.integers(0, 9), min_size=3, max_size=3), min_size=1, max_size=4))
def test_an_interval_holds_its_estimate_however_few_the_vectors(channels):
    crossing = crossing_of(dict(zip((10, 11, 12), np.transpose(channels) // [[1], [3], [9]], strict=True)))
    assert crossing.low <= crossing.snr_db <= crossing.high


def test_no_errors_in_a_few_vectors_do_not_show_that_the_target_is_reached():
    result = invented("lucky", 5, channels=4)
    assert wording.needed(result)[0] == "too few vectors" and result.rows()[0]["provisional"] == "too few vectors"
    assert wording.needed(invented("good", 0))[0] == "<10"


@pytest.mark.parametrize("channels", [LEAST_RANKED_UNITS, 64, 256, 2048])
@pytest.mark.parametrize("detector", ["mmse", "ep", "kbest"])
def test_intervals_cover_95_percent_in_student_t_noise(detector, channels):
    """The published counts are the population, and each trial draws its channels from them."""
    (result,) = (row for row in published_results("student-t-64x32-qam16") if row.detector == detector)
    population = {snr_db: rows["symbol_errors"] for snr_db, rows in result.counts.items() if len(rows) == 2048}
    truth, chance, covered = crossing_of(population).snr_db, np.random.default_rng(0), 0
    for picks in chance.integers(2048, size=(TRIALS, channels)):
        crossing = crossing_of({snr_db: errors[picks] for snr_db, errors in population.items()})
        covered += crossing.low <= truth <= crossing.high
    assert math.isfinite(truth) and covered / TRIALS > LEAST_COVERAGE


@pytest.mark.parametrize("channels", [LEAST_RANKED_UNITS, 256])
def test_intervals_cover_95_percent_under_deep_fading_and_are_not_idly_wide(channels):
    chance, crossings = np.random.default_rng(1), []
    for fading in chance.gamma(0.3, 1 / 0.3, (TRIALS, channels)):
        rates = {snr_db: fading * 10 ** (-3 - 0.4 * (snr_db - 14.3)) for snr_db in range(11, 19)}
        crossings.append(crossing_of({snr_db: chance.poisson(512 * rate) for snr_db, rate in rates.items()}))
    assert np.mean([crossing.low <= 14.3 <= crossing.high for crossing in crossings]) > LEAST_COVERAGE
    width = np.median([crossing.high - crossing.low for crossing in crossings])
    assert channels == LEAST_RANKED_UNITS or width < 2 * 2 * 1.96 * np.std([crossing.snr_db for crossing in crossings])

"""A point's figure depends on its own data alone: not on the other points, their order, the workers or earlier runs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mimobench
from mimobench.data.rebuild import rebuilt
from mimobench.data.recipe import Recipe
from mimobench.scoring.goal import Goal
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.measures.base import Estimate
from mimobench.scoring.near_target import bracket_target
from mimobench.scoring.protocol import Protocol
from support import score, slot_recipe

POINT = 9.0
FLAT = Recipe(rx=8, tx=4, channels=320, vectors=4, snr_db=(POINT,))
SLOTS = slot_recipe(channel="tdl", speed="30", channels=6, prbs=1, dmrs=1, snr_db=(POINT,))
others = st.lists(st.integers(-10, 60).map(float), max_size=3)


def counts_at_the_point(scorer, detector, recipe, points, **request):
    dataset = rebuilt(replace(recipe, snr_db=(*points, POINT)), "grid")
    result = score(scorer, detector, dataset, snr=[*points[:1], POINT], **request)
    return result.counts[POINT], result.decoder_scale and result.decoder_scale.at(POINT)


def assert_same(first, second):
    assert np.array_equal(first[0], second[0]) and first[1] == second[1]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("detector", "recipe", "protocol"),
    [("oamp", FLAT, Protocol()), ("mmse", SLOTS, Protocol(estimator="ls"))],
    ids=["flat", "slots"],
)
def test_the_other_points_change_nothing(here, measure, detector, recipe, protocol):
    alone = counts_at_the_point(here, detector, recipe, [], measure=measure, protocol=protocol)
    assert alone[0]["symbol_errors"].any()

    @settings(max_examples=3)
    @given(others.filter(bool))
    def check(points):
        assert_same(counts_at_the_point(here, detector, recipe, points, measure=measure, protocol=protocol), alone)

    check()


@pytest.mark.parametrize("measure", ["ser", "bler"])
def test_nor_do_the_smaller_blocks_that_many_points_are_stored_in(here, monkeypatch, measure):
    """They would move the stopping rule, the words of the code, and the seeds of a randomised detector."""
    monkeypatch.setattr("mimobench.data.recipe._USUAL_BLOCK_BYTES", 64 * FLAT._channel_bytes(1))
    recipe = replace(FLAT, seed=64)
    points = [10.0, 11.0, 12.0]
    assert replace(recipe, snr_db=(POINT, *points)).block_channels not in (32, 64)
    alone, among = (counts_at_the_point(here, "nag-mcmc", recipe, grid, measure=measure) for grid in ([], points))
    assert_same(alone, among)


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
def test_nor_do_the_workers_or_an_earlier_run(here, scorer, empty_cache, measure):
    alone = counts_at_the_point(here, "oamp", FLAT, [], measure=measure)
    counts_at_the_point(scorer, "oamp", FLAT, [14.0], measure=measure, max_vectors=512)
    for _ in range(2):
        assert_same(counts_at_the_point(scorer, "oamp", FLAT, [14.0], measure=measure), alone)


@pytest.mark.parametrize(
    ("measure", "name"), [("ser", "oampnet-rayleigh-qam16-v2"), ("rate", "oampnet-coded-rayleigh-qam16")]
)
def test_a_network_gets_the_same_weights_on_any_grid(here, measure, name):
    for points in ((8.0,), (8.0, 30.0)):
        dataset = rebuilt(Recipe(channels=1, vectors=1, snr_db=points), "grid")
        assert score(here, "oampnet", dataset, measure=measure, snr=[8]).weights["name"] == name


@given(st.lists(st.sampled_from([0.9, 0.3, 0.05, 0.0]), min_size=1, max_size=12))
def test_near_target_finds_the_first_crossing_of_any_curve(curve):
    def estimate(index):
        return Estimate(*[curve[index]] * 3)

    found = bracket_target(len(curve), Goal(MEASURES["bler"], 0.1, 0.5), estimate, estimate)
    first = next((index for index, value in enumerate(curve) if value <= 0.1), None)
    assert list(found) == ([len(curve) - 1] if first is None else [first - 1, first][not first :])


def test_near_target_scores_a_dip_in_full_that_its_probe_just_misses():
    probes = [Estimate(0.9, 0.8, 1), Estimate(0.13, 0.05, 0.3), Estimate(0.3, 0.2, 0.5), Estimate(0.5, 0.3, 0.7)]
    whole = [Estimate(value, value, value) for value in (0.9, 0.08, 0.3, 0.5)]
    assert bracket_target(4, Goal(MEASURES["bler"], 0.1, 0.5), probes.__getitem__, whole.__getitem__) == range(2)


def test_near_target_is_the_whole_curves_figure_where_that_rises_again(tmp_path):
    dataset = mimobench.generate(output=tmp_path / "set.h5", rx=16, tx=8, snr="10:50:2", channels=64, vectors=4)
    whole, near = (
        mimobench.evaluate("amp", dataset, target=0.1, near_target=near, debug=True)[0] for near in (False, True)
    )
    assert whole.points[-1].ser > 0.1 and 10 < near.crossing.snr_db == whole.crossing.snr_db < 14

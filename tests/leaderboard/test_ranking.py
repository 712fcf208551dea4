"""Ranks, their intervals, and gaps."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from mimobench.leaderboard.board import make_boards
from mimobench.leaderboard.collection import Collection
from mimobench.leaderboard.ranking import Rank, rank, rank_crossings
from mimobench.scoring.goal import goal_for
from mimobench.scoring.measures.base import Shape
from mimobench.scoring.results.crossing import find_crossing
from support import invented, rows_of


def ranks_of(*results):
    return {result.detector: found for result, found in rank(list(results)).items()}


def thinned(result, name, share, seed=0):
    """The same errors, less a random `share` of them."""
    chance = np.random.default_rng(seed)
    counts = {snr: rows_of(chance.binomial(rows["symbol_errors"], 1 - share)) for snr, rows in result.counts.items()}
    return replace(result, record=invented(name, 15).record, counts=counts)


def test_a_small_gap_on_shared_errors_is_ordered():
    first = invented("first", 14.5, fading=np.random.default_rng(0).gamma(0.5, 2, 2048))
    better = thinned(first, "better", 0.04)
    assert first.crossing.snr_db - better.crossing.snr_db < 0.06 and better.crossing.high > first.crossing.snr_db
    assert ranks_of(first, better) == {"better": Rank(1, 1, 1), "first": Rank(2, 2, 2)}


def test_a_large_gap_that_rests_on_a_few_channels_is_not():
    def bursty(name, bad_channel, size):
        fading = np.full(2048, 0.2)
        fading[bad_channel] = size
        return invented(name, 16, slope=0.2, fading=fading)

    first, second = bursty("first", slice(0, 3), 300), bursty("second", slice(3, 7), 400)
    assert second.crossing.snr_db - first.crossing.snr_db > 0.7
    assert ranks_of(first, second) == {"first": Rank(1, 1, 2), "second": Rank(2, 1, 2)}


@pytest.mark.parametrize(
    ("rivals_db", "expected"), [(15.45, [Rank(1, 1, 2), Rank(2, 1, 2)]), (12.5, [Rank(1, 1, 1), Rank(2, 2, 2)])]
)
def test_a_pair_that_its_shared_channels_do_not_place_goes_by_its_own_intervals(rivals_db, expected):
    fading = np.full(2048, 0.3)
    fading[:256] = 6
    shallow = invented("shallow", 15.5, slope=0.2, fading=fading).crossing
    rival = invented("rival", rivals_db, channels=256).crossing
    assert not shallow.pairs_with(rival)
    assert rank_crossings([rival, shallow]) == expected


def test_ties_do_not_chain():
    steps = [invented(f"d{step}", 14 + 0.06 * step, seed=step) for step in range(12)]
    ranks = ranks_of(*steps)
    assert ranks["d0"].high < ranks["d11"].low
    assert sorted(found.place for found in ranks.values()) == list(range(1, 13))
    assert all(found.low <= found.place <= found.high and found.low < found.high for found in ranks.values())


@pytest.mark.parametrize("spacing_db", [0.001, 0.1, 0.3])
@pytest.mark.parametrize("channels", [32, 256])
def test_rank_intervals_hold_all_true_ranks_95_percent_of_the_time(spacing_db, channels):
    chance, trials, held, widths = np.random.default_rng(0), 120, 0, []
    for _ in range(trials):
        shared, crossings = chance.gamma(2, 1 / 2, channels), []
        for place in range(6):
            fading = shared * chance.gamma(4, 1 / 4, channels)
            rates = {snr: fading * 10 ** (-2 - 0.4 * (snr - 14.2 - place * spacing_db)) for snr in range(13, 18)}
            counts = {snr: rows_of(chance.poisson(512 * rate)) for snr, rate in rates.items()}
            crossings.append(find_crossing(counts, goal_for("", target=1e-2), Shape(16, 32, 4)))
        ranks = rank_crossings(crossings)
        held += all(found.low <= place <= found.high for place, found in enumerate(ranks, 1))
        widths += [found.high - found.low for found in ranks]
    assert held / trials > 0.95 - 2 * math.sqrt(0.95 * 0.05 / trials)
    assert (spacing_db, channels) != (0.3, 256) or np.mean(widths) < 1


def without(result, *points):
    return replace(result, counts={snr_db: rows for snr_db, rows in result.counts.items() if snr_db not in points})


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        (invented("extra", 12.5, channels=2), "too few vectors"),
        (invented("extra", 12.5, channels=1024), "too few vectors"),
        (without(invented("extra", 12.5), 13), "points apart"),
        (without(invented("extra", 12.5), 10, 11, 12), "already reached"),
        (invented("extra", 22), "not reached"),
    ],
)
def test_a_provisional_row_has_no_rank_and_changes_no_other(extra, reason):
    def standings(results):
        (board,) = make_boards(Collection(results))
        return {row.result.detector: (row.rank, row.gap) for row in board.rows}, board.best.result.detector

    others = [invented(f"d{step}", 14 + 0.05 * step, seed=step) for step in range(4)]
    after, best = standings([extra, *others])
    assert extra.provisional == reason and after.pop("extra")[0] is None
    assert (after, best) == standings(others)


def test_a_provisional_rows_gap_is_taken_on_the_channels_that_both_rows_share():
    easy_first = np.r_[np.full(256, 0.4), np.full(1792, 1.1)]
    best, behind = invented("best", 14.5, fading=easy_first), invented("behind", 14.8, fading=easy_first, channels=256)
    (board,) = make_boards(Collection([best, behind]))
    gap = board.rows[1].gap
    assert behind.crossing.snr_db < best.crossing.snr_db - 0.3
    assert gap.low < 0.3 < gap.high and gap.value > 0


def test_a_ranked_rows_gap_follows_its_place_even_where_shared_channels_say_otherwise():
    easy_first = np.r_[np.full(256, 0.4), np.full(1792, 1.1)]
    whole, stopped = invented("a", 14.5, fading=easy_first), invented("b", 14.8, fading=easy_first, channels=256)
    stopped.provisional = None
    (board,) = make_boards(Collection([whole, stopped]))
    assert [row.result for row in board.ranked] == [stopped, whole]
    gap = board.ranked[1].gap
    assert (
        gap.value == pytest.approx(whole.crossing.snr_db - stopped.crossing.snr_db) and gap.low < gap.value < gap.high
    )


def with_rates(rate_at, points):
    """So many errors that the interval is almost nothing but what interpolation adds."""
    counts = {snr_db: rows_of(np.full(64, round(1e7 * rate_at(snr_db)))) for snr_db in points}
    return find_crossing(counts, goal_for("", "ser", 1e-3, None), Shape(10**7 // 32, 32, 4))


CURVES = {
    "waterfall": lambda snr_db: 3 * stats.norm.sf(np.sqrt(10 ** (snr_db / 10) / 5)),
    "fading": lambda snr_db: 0.1 * 10 ** (-(snr_db - 7.3) / 5),
    "floor": lambda snr_db: 3e-4 + 0.1 * 10 ** (-(snr_db - 7) / 5),
}


@pytest.mark.parametrize("shape", CURVES)
@given(st.floats(0.02, 1.98))
def test_the_bias_of_a_wide_step_is_small_and_inside_the_interval(shape, offset):
    exact = optimize.brentq(lambda snr_db: CURVES[shape](snr_db) - 1e-3, 10, 30)
    left = exact - offset
    between = with_rates(CURVES[shape], left + np.array([-2, 0, 2, 4]))
    assert between.snr_db == pytest.approx(exact, abs=0.015)
    for crossing in (between, with_rates(CURVES[shape], left + np.array([0, 2]))):
        assert crossing.low <= exact <= crossing.high and crossing.high - crossing.low < 0.3


def test_ranking_many_rows_does_not_hold_every_pairs_draws():
    crossings = [invented(f"d{step}", 13 + 0.02 * step, seed=step, channels=256).crossing for step in range(60)]
    for crossing in crossings:
        assert len(crossing.replicates) == 1000
    tracemalloc.start()
    rank_crossings(crossings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # One copy of all pairs' draws would take 14 MB.
    assert peak < 2e6

"""The committed results."""

import pytest

import mimobench
from mimobench.data.catalogue import catalogue, expand_suites
from mimobench.files import file_digest
from mimobench.leaderboard.board import make_boards
from mimobench.leaderboard.claims import claim_comparisons
from mimobench.leaderboard.collection import Collection, collect, study_results
from mimobench.leaderboard.ranking import base_name
from mimobench.plugins.registry import registered
from mimobench.report import cells
from mimobench.scoring.protocol import default_estimator
from mimobench.weights.lookup import index_entry, shipped_weights
from support import RECEIVERS

FLAT_SETS = {name for name, entry in catalogue().items() if not entry.recipe.slot}


@pytest.fixture(scope="module")
def collection():
    return collect([], published=True)


@pytest.fixture(scope="module")
def boards(collection):
    return make_boards(collection)


@pytest.fixture(scope="module")
def surprises(boards):
    return [(board.sample.dataset, surprise) for board in boards for surprise in board.surprises]


def test_all_29_frozen_sets_have_a_board_with_ranked_leaders(boards):
    assert len(catalogue()) == 29 and {board.sample.dataset for board in boards} == set(catalogue())
    assert all(len(board.ranked) >= 2 for board in boards)


def test_every_built_in_detector_has_a_row_or_a_reason_on_every_set(collection):
    names = {name for name, points in registered().items() if points[0].dist.name == "mimobench"} - {"ml-gurobi"}
    # Those for ADCs belong on the sets that have one.
    names -= {row["name"] for row in mimobench.list_detectors() if "adc" in row.get("accepts", ())}
    # Receivers belong on the sets of slots.
    names -= set(RECEIVERS)
    present = {(base_name(result), result.dataset) for result in collection.results}
    assert {(name, dataset) for name in names for dataset in FLAT_SETS} <= present
    assert all(base_name(result) != "ml-gurobi" for result in collection.results)


def test_the_main_detectors_are_scored_on_every_flat_set(collection):
    scored = {(result.detector, result.dataset) for result in collection.results if result.counts}
    names = ("mmse", "mmse-sic", "ep", "kbest", "oampnet", "channelnet-mlp", "channelnet-conv")
    assert {(name, dataset) for name in names for dataset in FLAT_SETS} <= scored


def test_langevins_entry_has_every_flat_set_that_it_runs_on(collection):
    scored = {result.dataset for result in collection.results if result.counts and result.detector == "langevin"}
    assert FLAT_SETS - scored == {"rayleigh-24x32-qam4"}


def test_rows_were_scored_with_the_weights_that_ship(collection):
    used = {(result.weights["name"], result.weights["digest"]) for result in collection.results if result.weights}
    shipped = {(name, file_digest(weights.path)) for name, weights in shipped_weights().items()}
    assert {entry for entry in used if entry[0] in shipped_weights()} <= shipped


def test_every_current_weights_file_has_a_row_and_no_replaced_one(collection):
    current = {name for name, weights in shipped_weights().items() if not index_entry(weights).get("replaced")}
    # These serve users' own sets.
    current -= {"channelnet-mlp-rayleigh-qam256", "channelnet-white-uma-16x8-qam16", "channelnet-white-uma-16x8-qam64"}
    used = {result.weights.get("name") for result in collection.results} & shipped_weights().keys()
    assert current <= used and not any(index_entry(shipped_weights()[name]).get("replaced") for name in used)


def test_every_claim_has_the_rows_and_the_seeds_that_it_is_judged_by(collection):
    results = [*collection.results, *study_results()]
    judged = [each for comparisons in claim_comparisons().values() for each in comparisons if each.least is not None]
    findings = [(each, each.judge(results)) for each in judged]
    assert [each for each, finding in findings if not finding or finding.lacks_seeds] == []


def test_nothing_beats_the_bound(collection, surprises):
    bounded = {result.dataset for result in collection.results if result.is_bound}
    assert bounded == FLAT_SETS - set(expand_suites(["adc"]))  # no bound holds behind an ADC
    assert [(name, found.result.label) for name, found in surprises if found.kind == "below-bound"] == []


def test_every_surprise_is_explained(surprises):
    assert [(name, found.result.label, found.kind) for name, found in surprises if not found.explanation] == []


def test_a_deeper_network_does_not_borrow_the_speed_of_the_one_that_was_timed(boards):
    speeds = {
        board.sample.dataset: row.speed for board in boards for row in board.rows if row.result.detector == "re-mimo"
    }
    assert speeds["rayleigh-64x32-qam16"] and speeds["correlated-64x32-qam16"] is None


@pytest.mark.parametrize("order", [1, -1])
def test_speeds_come_from_the_run_that_timed_most_of_the_board(collection, order):
    def run(speed, *names, qam=16):
        return {"rows": [{"detector": name, "rx": 8, "tx": 8, "qam": qam, "speed": speed} for name in names]}

    runs = [run(1, "ep", "zf"), run(2, "ep", "kbest", "amp"), run(3, "ep", "kbest", "amp", "zf", qam=64)]
    results = [result for result in collection.results if result.dataset == "rayleigh-8x8-qam16"]
    (board,) = make_boards(Collection(results, timings=runs[::order]))
    speeds = {row.result.detector: row.speed for row in board.rows if row.speed}
    assert speeds == {"ep": 2, "kbest": 2, "amp": 2, "zf": 1}


def test_places_and_gaps_stand_in_one_order(boards):
    for board in boards:
        gaps = [row.gap.value for row in board.ranked]
        assert gaps == sorted(gaps) and gaps[0] == 0, board.sample.dataset


def test_a_board_of_slots_has_every_receiver_and_its_leaders_have_four_points(boards):
    on_slots = [board for board in boards if board.sample.recipe.slot]
    assert len(on_slots) == 5
    for board in on_slots:
        usual = default_estimator(board.sample.recipe)
        one_pass = (
            "mmse",
            "ep",
            "kbest",
            "list-ep",
            "channelnet-mlp",
            "channelnet-conv",
            "channelnet-white",
            "oampnet",
        )
        wanted = {(name, usual, 1) for name in one_pass} | {(name, None, 1) for name in RECEIVERS}
        wanted |= {(name, usual, 4) for name in ("mmse-pic", "ep", "kbest", "list-ep")}
        wanted |= {("mmse", "ls", 1), ("list-ep", "true", 1), ("list-ep", "true", 4)}
        results = [*(row.result for row in board.rows), *board.skipped]
        assert {(result.detector, result.estimator, result.passes) for result in results} == wanted
        assert all(len(row.result.counts) >= 4 for row in [*board.ranked[:3], board.best_in_one_pass])
        assert all(row.slot_ms for row in board.ranked)
        assert board.limit.estimator == "true" and not board.solved and "no bound" in cells.room(board)

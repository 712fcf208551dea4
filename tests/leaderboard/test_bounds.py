"""A reference curve counts as a bound only where it is one, and the tightest sets the room."""

import pytest

import mimobench
from mimobench.entries.same_record import record_difference
from mimobench.leaderboard.board import make_boards
from mimobench.leaderboard.collection import Collection
from mimobench.leaderboard.plausibility import impossibility
from mimobench.leaderboard.ranking import competes
from mimobench.report import cells
from mimobench.report.curves import panels_of
from mimobench.report.grid import grid
from mimobench.report.styles import featured
from mimobench.report.terminal import report
from mimobench.scoring.results.files import write_result
from mimobench.scoring.results.result import Result
from support import invented, score

TIGHT = ["bound-list[k=8]", "bound-gibbs[sweeps=8]"]


def made(folder, **options):
    return mimobench.generate(output=folder / "set.h5", rx=4, tx=2, snr="8", channels=16, vectors=16, **options)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return made(tmp_path_factory.mktemp("bounds"))


def reference(name, crossing_db, measures=("ser", "rate"), **options):
    result = invented(name, crossing_db, kind="reference", **options)
    result.record["bounded_measures"] = list(measures)
    return result


def board_of(*results):
    (board,) = make_boards(Collection(list(results)))
    return board


@pytest.mark.parametrize(
    ("name", "measure", "caveat"),
    [
        *((name, measure, None) for name in TIGHT for measure in ("ser", "rate")),
        *((name, "ber", "no bound on the BER") for name in TIGHT),
        ("bound-list[k=8]", "bler", "no bound on the BLER"),
        ("bound-list[k=8,bitwise=true]", "ber", None),
        ("bound-list[k=8,bitwise=true]", "ser", "no bound on the SER"),
    ],
)
def test_it_is_a_bound_for_its_own_measures_alone_and_never_competes(here, plain, tmp_path, name, measure, caveat):
    write_result(score(here, name, plain, measure=measure), tmp_path / "result.parquet", force=True)
    result = mimobench.read_result(tmp_path / "result.parquet")
    assert result.is_bound == (caveat is None) and result.caveats[:1] == ([caveat] if caveat else [])
    assert not competes(result) and result.metadata.format_version == 3 + result.goal.measure.soft


def test_the_other_measures_beside_its_own_are_not_shown_as_bounded(here, plain):
    result = score(here, TIGHT[0], plain)
    assert f"{TIGHT[0]} bounds the SER and the rate, and no other measure." in report([result])
    labels = [
        panels_of([result], {}, measure, x, None)[0].curves[0].label
        for measure in ("ser", "ber")
        for x in ("snr", "tx")
    ]
    assert labels == [TIGHT[0]] * 2 + [f"{TIGHT[0]} (no bound on the BER)"] * 2
    widened = Result(result.record | {"bounded_measures": []}, result.counts)
    assert "the measures that it bounds" in record_difference(widened, result, [])


@pytest.mark.parametrize("name", TIGHT)
def test_it_declines_other_noise_and_is_no_bound_behind_an_adc(here, tmp_path, name):
    assert score(here, name, made(tmp_path / "noise", noise="laplace")).skipped == "it is no bound in Laplace noise"
    result = score(here, name, made(tmp_path / "adc", adc_bits=3))
    assert not result.is_bound and result.caveats == ["no bound with 3-bit ADCs"]
    assert "bounds the" not in report([result])


def test_under_csi_error_it_is_the_bound_of_the_true_channel(here, plain, tmp_path):
    blurred, exact = (score(here, "bound-list", dataset) for dataset in (made(tmp_path, csi_snr=3), plain))
    # Its list holds every vector, so it draws nothing that matters.
    assert blurred.is_bound and blurred.points[0].symbol_errors == exact.points[0].symbol_errors > 0


def test_the_room_runs_to_the_tightest_true_bound():
    tight = reference("bound-list[k=64]", 14.2)
    forged = reference("mine", 14.45)
    forged.record["self_reported"] = True
    others = [
        invented("bound", 13, kind="reference"),
        reference("bound-gibbs[bitwise=true]", 14.45, measures=("ber", "rate")),
        reference("bound-list[k=9]", 14.45, channels=64),
        reference("bound-list[k=10]", 30),
        forged,
    ]
    board = board_of(invented("a", 14.5), *others, tight)
    assert board.bound is tight and board.room.value == pytest.approx(0.3, abs=0.06) and board.solved
    assert cells.room(board) == f"at most {board.room.value:.2f} dB"
    assert cells.room_heading(board) == "Room, down to bound-list[k=64]"
    assert {"bound-gibbs", "bound-list"} & {line.name for line in grid([board])} == {"bound-list"}


def test_a_figure_shows_the_tightest_bound_among_many_rows():
    rivals = [invented(f"rival{index}", 15 + index / 10, channels=256) for index in range(9)]
    tight = reference("bound-list", 14.2)
    assert tight in featured([*rivals, reference("bound-gibbs", 13), tight])


@pytest.mark.parametrize(("bound_db", "words"), [(5, "unknown"), (14.6, "at most 0.00 dB")])
def test_the_room_is_unknown_below_the_grid_and_never_negative(bound_db, words):
    assert cells.room(board_of(invented("a", 14.5), reference("bound-list", bound_db))) == words


def test_a_row_is_held_to_every_bound_that_holds_and_bounds_not_to_each_other():
    loose = invented("bound", 13, kind="reference")
    tight = reference("bound-list", 15)
    bitwise = reference("bound-list[bitwise=true]", 15, measures=("ber", "rate"))
    lucky = invented("lucky", 14)
    assert impossibility(lucky, [loose, tight]) == "fewer errors than the bound"
    assert impossibility(lucky, [loose, bitwise]) is None
    assert [(found.result, found.kind) for found in board_of(loose, tight, lucky).surprises] == [(lucky, "below-bound")]
    assert board_of(loose, bitwise, lucky).surprises == []

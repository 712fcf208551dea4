"""No rank that is not earned: each edit of a result is refused by replay, or flagged on the board."""

import copy
import json
import random
from dataclasses import replace

import numpy as np
import pytest

import mimobench
from mimobench import Detector, MimobenchError
from mimobench.entries import twin
from mimobench.entries.replay import Replay
from mimobench.files import scratch, temporary_folder
from mimobench.inspection.check import check_in
from mimobench.inspection.complexity import read_complexity
from mimobench.leaderboard.board import make_boards
from mimobench.leaderboard.collection import Collection, collect, published_results, raise_objections
from mimobench.leaderboard.ranking import competes, is_ranked
from mimobench.running.subjects import subjects_of
from mimobench.scoring.results.entry_files import counts_digest, read_entry, write_entry
from mimobench.scoring.results.files import write_result
from mimobench.weights import lookup as weights_lookup
from support import FIXTURES, invented, score, table

RELEASED = FIXTURES / "stored-0.2"
SMALL = "rayleigh-8x8-qam16"


def released(name, points=2):
    result = mimobench.read_result(RELEASED / f"published-{name}.parquet")
    return replace(result, counts=dict(list(result.counts.items())[:points]))


def finding(scorer, result):
    return Replay(scorer, quick=True, blocks=1, chance=random.Random(0)).finding(result)


def without_tight_bounds(name):
    """A set's published rows, less those that would solve it, or object to a forgery, by themselves."""
    return [result for result in published_results(name) if not result.detector.startswith("bound-")]


def edited(result, **facts):
    record = copy.deepcopy(result.record)
    record["detector"].update(facts)
    return replace(result, record=record)


def test_the_bound_under_another_name_has_no_rank_and_fails_replay(here, tmp_path):
    forged = edited(released("bound-8x8", None), name="mine", family="mine", kind="detector", multiplications=1e4)
    write_result(forged, tmp_path / "entry" / f"{SMALL}.parquet", force=False)
    write_entry(tmp_path / "entry", {"counts_digests": {SMALL: counts_digest(forged)}, "flags": [], "twins": []})
    assert "its counts are those of bound" in mimobench.replay(tmp_path / "entry")[forged.path]
    (board,) = make_boards(Collection([forged, *without_tight_bounds(SMALL)]))
    assert [row.result for row in board.self_reported] == [forged]
    (without,) = make_boards(Collection(without_tight_bounds(SMALL)))
    assert board.best.result is not forged and (board.limit.label, board.room) == (without.limit.label, without.room)


@pytest.mark.parametrize(
    ("name", "facts", "cause"),
    [
        ("bound-8x8", {"kind": "detector"}, "kind"),
        ("oampnet-8x8", {"multiplications": 100.0}, "multiplications"),
        ("oampnet-8x8", {"card": {"needs_noise_var": False}}, "card"),
        ("oampnet-8x8", {"parameters": {"layers": 2}}, "layers"),
        ("oampnet-8x8", {"family": "ep"}, "family"),
    ],
)
def test_replay_holds_the_record_to_a_fresh_description(here, name, facts, cause):
    honest = released(name)
    assert finding(here, honest) is None and cause in finding(here, edited(honest, **facts))


def test_a_claim_to_be_certified_or_to_have_other_weights_fails(here):
    honest = released("oampnet-8x8")
    assert "certifies" in finding(here, replace(honest, record=honest.record | {"certifies": True}))
    assert "weights" in finding(here, edited(honest, weights=honest.weights | {"count": 1}))
    assert "unknown weights" in finding(here, edited(honest, weights=honest.weights | {"name": "gone"}))


def test_a_result_that_names_no_detector_has_no_rank_and_is_not_passed_over(tmp_path, caplog):
    nameless = edited(released("oampnet-8x8", None), spec=None)
    write_result(nameless, tmp_path / "nameless.parquet", force=False)
    write_result(replace(nameless, record=nameless.record | {"self_reported": True}), tmp_path / "own.parquet", False)
    write_result(replace(nameless, counts={}), tmp_path / "skip.parquet", force=False)
    findings = mimobench.replay(tmp_path)
    assert list(findings) == [nameless.path] and "names no detector" in findings[nameless.path]
    assert "own.parquet" in caplog.text and "skip.parquet" in caplog.text
    mimobench.build_leaderboard(nameless.path, tmp_path / "board", published=False)
    (row,) = table(tmp_path / "board/standings.csv")
    assert row["rank"] == "" and "cannot be run again" in row["detector"]


def test_a_halved_loss_fails_a_quick_replay(here):
    honest = released("list-ep")
    halved = copy.deepcopy(honest.counts)
    for counts in halved.values():
        counts["loss"] /= 2
    assert finding(here, honest) is None and "loss comes to" in finding(here, replace(honest, counts=halved))


def test_a_chosen_scale_or_more_words_fail(here):
    dataset = mimobench.open_dataset(SMALL)
    honest = replace(score(here, "oamp", dataset, measure="bler", snr=[20], max_vectors=1024), path=RELEASED / "x")
    chosen = honest.record | {
        "decoder_scale": {"by_snr": {"20.0": 1.5 * honest.decoder_scale.at(20)}, "fitted_on": "training draws"}
    }
    padded = copy.deepcopy(honest.counts)
    padded[20]["codewords"][0] += 1
    assert finding(here, honest) is None and "LLR scale" in finding(here, replace(honest, record=chosen))
    assert "codewords" in finding(here, replace(honest, counts=padded))


def test_self_reported_rows_stand_apart_and_change_no_other(tmp_path):
    others = [invented(f"d{step}", 14 + 0.3 * step, seed=step) for step in range(3)]
    others.append(invented("bound", 12.5, kind="reference"))
    claimed = invented("claimed", 12.6)
    claimed.record["self_reported"] = True
    (before,), (after,) = make_boards(Collection(others)), make_boards(Collection([claimed, *others]))
    assert after.checkable == before.rows and after.room == before.room
    assert [(row.result, row.rank, row.gap) for row in after.self_reported] == [(claimed, None, None)]
    for result in (claimed, others[0]):
        write_result(result, tmp_path / "results" / f"{result.detector}.parquet", force=False)
    mimobench.build_leaderboard(tmp_path / "results", tmp_path, published=False)
    standings, apart = next((tmp_path / "tables").glob("*.md")).read_text().split("## Self-reported")
    assert "| d0 |" in standings and "| claimed" not in standings and "| claimed (self-reported) |" in apart


def published(dataset, name):
    return next(result for result in published_results(dataset) if result.detector == name)


def thinned(result, share, columns, seed=0):
    """Under another name, with a random `share` of what `columns` count taken out."""
    chance, counts = np.random.default_rng(seed), copy.deepcopy(result.counts)
    for rows in counts.values():
        for column in columns:
            rows[column] = chance.binomial(rows[column], 1 - share)
    return edited(replace(result, counts=counts), name="thinned", spec="thinned", family="thinned")


def test_fewer_wrong_vectors_than_certified_ml_is_flagged_and_no_published_row_is():
    assert [result.label for result in collect([], published=True).results if result.objection] == []
    rows = without_tight_bounds("rayleigh-64x32-qam16")
    forged = thinned(published("rayleigh-64x32-qam16", "kbest"), 0.1, ["symbol_errors", "wrong_vectors"])
    assert competes(forged)
    raise_objections([forged, *rows])
    assert "certified ML" in forged.label and not competes(forged)


def halves(result, points):
    """Two sets of independent draws, from the even and the odd units of one."""
    parts = []
    for parity in (0, 1):
        counts = {snr_db: result.counts[snr_db][result.counts[snr_db]["unit"] % 2 == parity] for snr_db in points}
        for rows in counts.values():
            rows["unit"] //= 2
        parts.append(replace(result, counts=counts))
    return parts


def test_the_paired_gap_raises_few_false_alarms_on_published_rows():
    sigmas = []
    for dataset in ("rayleigh-64x32-qam16", "uma-64x32-qam16", "coded-uma-64x32-qam16", "ofdm-uma-64x32-qam16"):
        rows = published_results(dataset)
        reference = published(dataset, "mmse")
        for result in filter(is_ranked, rows):
            points = [
                snr_db
                for snr_db in twin.deciding_points(result)
                if len(result.counts[snr_db]) <= len(reference.counts[snr_db])
            ]
            cut = replace(
                reference, counts={snr_db: reference.counts[snr_db][: len(result.counts[snr_db])] for snr_db in points}
            )
            if points:
                sigmas.append(twin.gap_in_sigmas(halves(result, points), halves(cut, points)))
    assert len(sigmas) >= 20 and np.abs(sigmas).max() < twin.GAP_SIGMAS


def test_a_gain_too_small_for_any_one_set_shows_when_they_are_pooled():
    assert twin.pooled_flag([2.0]) is None and twin.pooled_flag([1.0, -1.0, 0.5] * 7) is None
    assert "over 21 sets" in twin.pooled_flag([1.0] * 21)


@pytest.mark.slow
@pytest.mark.long
def test_a_tenth_fewer_errors_shows_against_a_reference(here):
    forged = thinned(published(SMALL, "ep"), 0.1, ["symbol_errors"])
    test = twin.run_twin_test(here, subjects_of("ep")[0], forged, twin.deciding_points(forged))
    assert test.reference == "ep" and test.sigmas > twin.GAP_SIGMAS and len(test.twins) == 1


@pytest.mark.slow
@pytest.mark.long
def test_kbest_with_a_tenth_fewer_errors_is_flagged_on_two_twins(scorer):
    honest = published("rayleigh-64x32-qam16", "kbest")
    forged = thinned(honest, 0.1, ["symbol_errors"])
    test = twin.run_twin_test(scorer, subjects_of("kbest")[0], forged, twin.deciding_points(forged))
    assert len({result.recipe.seed for result in test.twins}) == 2, "a new leader gets a second twin"
    assert test.sigmas > twin.GAP_SIGMAS and test.flags


@pytest.mark.slow
@pytest.mark.long
def test_a_wide_kbest_with_40_percent_fewer_block_errors_is_flagged(scorer):
    forged = thinned(released("kbest-512-wideband", None), 0.4, ["block_errors"])
    test = twin.run_twin_test(scorer, subjects_of("kbest[k=512,revision=1]")[0], forged, twin.deciding_points(forged))
    assert test.flags


@pytest.mark.slow
@pytest.mark.long
def test_twenty_honest_rows_pass_their_twins(scorer):
    names = ("zf", "mmse", "vblast", "mmse-sic", "ep", "kbest", "oamp", "lama", "oampnet", "channelnet-mlp")
    rows = [published(dataset, name) for dataset in (SMALL, "uma-64x32-qam16") for name in names]
    tests = [twin.run_twin_test(scorer, subjects_of(row.detector)[0], row, twin.deciding_points(row)) for row in rows]
    assert [test.flags for test in tests] == [[]] * 20


@pytest.mark.parametrize("count", [float("nan"), float("inf"), 0, -5])
def test_an_impossible_cost_fails_the_check_and_breaks_no_board(here, tmp_path, count):
    class Costly(Detector):
        def detect(self, obs):
            return mimobench.load_detector("zf").detect(obs)

        def multiplications(self, scenario):
            return count

    assert "finite number above zero" in check_in(here.pool, subjects_of(Costly)[0])["a possible cost"]
    (board,) = make_boards(Collection([edited(invented("costly", 14), multiplications=count)]))
    assert board.rows[0].multiplications is None
    stored = json.loads((RELEASED / "complexity.json").read_text())
    stored["rows"][0] |= {"speed": count, "multiplications": count}
    (tmp_path / "complexity.json").write_text(json.dumps(stored))
    assert read_complexity(tmp_path / "complexity.json")["rows"][0]["speed"] is None


def test_studies_stay_off_the_boards_without_the_weights_folder(monkeypatch):
    monkeypatch.setattr(weights_lookup, "shipped_weights", dict)
    results = published_results("rayleigh-64x32-qam16")
    studies = {result.label for result in results if "weights=study-" in result.label}
    (board,) = make_boards(Collection(results))
    shown = {row.result.label for row in board.rows}
    assert studies and "channelnet-mlp" in shown and not studies & shown
    assert len(board.ranked) == 32


@pytest.mark.parametrize(
    ("name", "read"), [("complexity.json", read_complexity), ("entry.json", lambda path: read_entry(path.parent))]
)
def test_deeply_nested_json_is_one_line(tmp_path, name, read):
    (tmp_path / name).write_text("[" * 100_000)
    with pytest.raises(MimobenchError, match="nested too deeply"):
        read(tmp_path / name)


def test_a_withdrawn_detector_loses_its_pages_and_nothing_else_goes(tmp_path):
    for name in ("stays", "goes"):
        write_result(invented(name, 14), tmp_path / "results" / f"{name}.parquet", force=False)
    options = {"results": tmp_path / "results", "output": tmp_path / "board", "published": False}
    mimobench.build_leaderboard(**options)
    own = [tmp_path / "board" / name for name in ("site/CNAME", "detectors/README.md")]
    for path in own:
        path.write_text("mine")
    (tmp_path / "results/goes.parquet").unlink()
    mimobench.build_leaderboard(**options, force=True)
    assert list((tmp_path / "board").rglob("*goes*")) == [] and all(path.exists() for path in own)


def test_the_twin_of_a_killed_run_is_removed_by_the_next(empty_cache, monkeypatch):
    monkeypatch.setattr("os.getpid", lambda: 2**22 + 1)
    killed = temporary_folder("twins")
    (killed.__enter__() / "twin.h5").touch()
    monkeypatch.undo()
    monkeypatch.setenv("MIMOBENCH_HOME", str(empty_cache))
    with temporary_folder("twins") as folder:
        assert list(scratch("twins").iterdir()) == [folder]


def test_named_weights_that_do_not_fit_a_set_make_a_skip(here, tmp_path):
    dataset = mimobench.generate(output=tmp_path / "x.h5", rx=8, tx=4, qam=64, channels=2)
    assert "are for 16-QAM" in score(here, "oampnet[weights=oampnet-rayleigh-qam16]", dataset).skipped

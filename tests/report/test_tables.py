import html
import re

import numpy as np
import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.data.catalogue import catalogue
from mimobench.leaderboard.board import make_boards
from mimobench.leaderboard.collection import Collection
from mimobench.leaderboard.comparisons import Comparison, Verdict
from mimobench.leaderboard.surprises import find_surprises
from mimobench.report import cells, charts, columns
from mimobench.scoring.results import wording
from mimobench.scoring.results.crossing import Difference
from mimobench.scoring.results.files import result_path, write_result
from support import invented, table

SET = catalogue()["rayleigh-64x32-qam16"]
AWKWARD = ["<script>alert(1)</script>", "a|b", "a_b%", "=1+1", "_$\\frac$"]


def build(folder, *results):
    for result in results:
        write_result(result, result_path(folder / "results", result), force=True)
    mimobench.build_leaderboard(folder / "results", folder / "out", published=False, force=True)
    return {row["detector"]: row for row in table(folder / "out/standings.csv")}


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    build(folder, *(invented(name, 13 + index / 2) for index, name in enumerate(AWKWARD)), invented("never", 30))
    return folder


def test_ranks_gaps_and_room(tmp_path):
    others = [invented("a", 15, seed=1), invented("b", 15, seed=2), invented("c", 16), invented("never", 25)]
    rows = build(tmp_path, invented("ml", 14, uncertified=0), *others, invented("bound", 13, kind="reference"))
    ranges = {name: row["rank_low"] + row["rank_high"] for name, row in rows.items()}
    assert ranges == {"ml": "11", "a": "23", "b": "23", "c": "44", "never": "", "bound": ""}
    assert {rows["a"]["rank"], rows["b"]["rank"]} == {"2", "3"} and rows["never"]["status"] == "provisional"
    assert (rows["c"]["gap_to"], rows["c"]["gap_to_is_ml"]) == ("ml", "True")
    assert [float(rows["c"][key]) for key in ("gap_db", "room_db")] == pytest.approx([2, 0], abs=0.1)
    rows = build(tmp_path, invented("ml", 14, uncertified=1))
    assert rows["c"]["gap_to_is_ml"] == "False" and rows["ml (not certified at the target)"]["rank"] == "1"
    assert float(rows["c"]["room_db"]) == pytest.approx(1, abs=0.1)


def test_a_solved_set_is_headed_by_its_cheapest_row_that_is_nearly_the_best():
    # An invented row costs less the more SNR it needs.
    rows = [invented("best", 14.5), invented("near", 14.63), invented("far", 14.9)]
    for bound_db, headline in ((14.3, "near"), (13, "best")):
        (board,) = make_boards(Collection([*rows, invented("bound", bound_db, kind="reference")]))
        assert board.headline.result.detector == cells.highlights(board)[0][1].result.detector == headline


def test_the_cost_chart_names_a_tuned_row_as_its_table_does():
    plain, tuned = invented("ep", 15), invented("ep[damping=0.5]", 14)
    tuned.record["detector"]["family"] = "ep"
    (board,) = make_boards(Collection([plain, tuned]))
    assert [point["name"] for point in charts.cost_chart(board)["points"]] == ["ep[d=0.5]"]


@pytest.mark.parametrize(("bound_db", "solved"), [(14.45, True), (14.2, True), (14, False), (5, False)])
def test_a_set_is_solved_within_four_tenths_of_a_decibel_of_its_bound(tmp_path, bound_db, solved):
    build(tmp_path, invented("a", 14.5), invented("bound", bound_db, kind="reference"))
    front = (tmp_path / "out/README.md").read_text()
    assert ("**solved**" in front) == ("1 are solved, and open only in cost" in front) == solved


@pytest.mark.parametrize(("learned_db", "trails"), [(16, [pytest.approx(2, abs=0.1)]), (14, []), (13, [])])
def test_the_front_page_says_how_far_the_best_learned_detector_trails(tmp_path, learned_db, trails):
    learned = invented("net", learned_db, seed=1)
    learned.record["detector"]["card"] = {"training": "an hour"}
    build(tmp_path, invented("a", 14), learned)
    for page in ("README.md", "site/index.html"):
        said = re.findall(r"best learned detector trails \w+ by (\S+) dB", (tmp_path / "out" / page).read_text())
        assert list(map(float, said)) == trails


@pytest.mark.parametrize(("ml_db", "uncertified", "level"), [(14.5, 0, True), (14.5, 1, False), (15, 0, False)])
def test_the_room_runs_to_certified_ml_where_that_is_level_with_the_best(tmp_path, ml_db, uncertified, level):
    ml = invented("ml", ml_db, uncertified=uncertified)
    # ML has the fewest wrong vectors, even where another detector has fewer wrong symbols.
    for counts in ml.counts.values():
        counts["wrong_vectors"] = np.minimum(
            counts["wrong_vectors"], -(-counts["symbol_errors"] // (1 if ml_db < 15 else 32))
        )
    build(tmp_path, invented("a", 14.5), ml, invented("bound", 13, kind="reference"))
    assert ("at most 0.00 dB, to certified ML" in (tmp_path / "out/README.md").read_text()) == level


def test_a_curve_that_does_not_cross_gives_a_one_sided_lead():
    lead = invented("never", 25).crossing.minus(invented("whole", 15).crossing)
    assert lead.low == pytest.approx(3, abs=0.2) and lead.high == np.inf


def test_a_few_unusual_channels_give_no_gap_that_was_cut_off():
    # On the 16 channels that the slow row has, the best row crosses 4 dB early.
    best = invented("best", 15, fading=np.where(np.arange(2048) < 16, 0.01, 1)).crossing
    slow = invented("slow", 17, seed=1, channels=16).crossing
    gap = slow.minus(best)
    assert gap == pytest.approx((slow.snr_db - best.snr_db, slow.low - best.high, slow.high - best.low))
    assert gap.low < 2 < gap.high


@pytest.mark.parametrize(
    ("low", "high", "said"),
    [(1, 3, "1.00 to 3.00"), (1, np.inf, "at least 1.00"), (-np.inf, 3, "at most 3.00"), (-np.inf, np.inf, "unknown")],
)
def test_an_open_end_of_a_gap_is_put_in_words(low, high, said):
    assert wording.difference(Difference(2, low, high), ends=True) == f"2.00 ({said})"


def test_gurobi_is_never_published(tmp_path):
    assert list(build(tmp_path, invented("ml-gurobi", 14, kind="unpublishable"), invented("a", 15))) == ["a"]


def test_same_bytes_each_time_and_a_stale_table_is_caught(awkward, tmp_path):
    files = mimobench.build_leaderboard(awkward / "results", tmp_path, published=False)
    assert {path.suffix for path in files} >= {".md", ".csv", ".tex", ".html", ".png", ".pdf", ".svg", ".css", ".js"}
    assert all(path.read_bytes() == (awkward / "out" / path.relative_to(tmp_path)).read_bytes() for path in files)
    (tmp_path / "README.md").write_text("edited")
    for options, message in (({"check": True}, "README.md"), ({}, "--force")):
        with pytest.raises(MimobenchError, match=message):
            mimobench.build_leaderboard(awkward / "results", tmp_path, published=False, **options)


def test_names_stay_text_in_markdown_csv_and_latex(awkward):
    from markdown_it import MarkdownIt

    for page in ("grid.md", f"tables/{SET.name}.md"):
        rendered = MarkdownIt().enable("table").render((awkward / "out" / page).read_text())
        shown = {html.unescape(cell) for cell in re.findall(r"<td[^>]*>(?:<a [^>]*>)?([^<]*)(?:</a>)?</td>", rendered)}
        assert shown >= set(AWKWARD) and "<script>" not in rendered
    for name in ("standings.csv", "curves.csv"):
        assert {row["detector"] for row in table(awkward / "out" / name)} == {*AWKWARD, "never", "'=1+1"} - {"=1+1"}
    latex = (awkward / f"out/latex/{SET.name}.tex").read_text()
    for escaped in (r"\textless{}script\textgreater{}", r"a\textbar{}b", r"a\_b\%", r"\_\$\textbackslash{}frac\$"):
        assert escaped in latex


def test_surprises_are_found():
    results = [
        invented("mmse", 17),
        invented("bound", 14, kind="reference"),
        invented("poor", 19),
        invented("too-good", 12),
        invented("rising", 15, slope=-0.1),
    ]
    found = {(surprise.result.label, surprise.kind) for surprise in find_surprises(results, [])}
    assert found >= {("poor", "worse-than-mmse"), ("too-good", "below-bound"), ("rising", "rises")}
    assert not {label for label, _ in found} & {"mmse", "bound"}


@pytest.mark.parametrize(("least", "verdict"), [(0.5, Verdict.HOLDS), (1.5, Verdict.FAILS), (1, Verdict.UNDECIDED)])
def test_verdicts(least, verdict):
    results = [invented("first", 14, seed=1), invented("second", 15, seed=2)]
    assert Comparison(SET.name, "first", "second", least).judge(results).verdict == verdict


@pytest.mark.parametrize(("untrained_db", "said"), [(14.5, True), (14.8, False)])
def test_a_row_whose_training_adds_nothing_says_so(untrained_db, said):
    (board,) = make_boards(Collection([invented("mmnet", 14.5), invented("mmnet[steps=0]", untrained_db)]))
    assert ("mmnet (its training adds nothing here)" in map(columns.label, board.rows)) == said

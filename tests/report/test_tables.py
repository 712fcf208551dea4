import html
import os
import re

import numpy as np
import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.data.catalogue import catalogue
from mimobench.leaderboard.comparisons import FAILS, HOLDS, UNDECIDED, Comparison
from mimobench.leaderboard.surprises import find_surprises
from mimobench.scoring.counts import COUNTS
from mimobench.scoring.result import Result
from mimobench.scoring.result_files import result_path, write_result
from support import table, tool

SET = catalogue()["rayleigh-64x32-qam16"]
AWKWARD = ["<script>alert(1)</script>", "a|b", "a_b%", "=1+1", "_$\\frac$"]


def invented(name, crossing_db, seed=0, kind="detector", uncertified=None, slope=0.5):
    """A result whose curve falls `slope` decades a dB and crosses 1e-3 at `crossing_db`."""
    chance, counts = np.random.default_rng(seed), {}
    for snr_db in SET.recipe.snr_db:
        rows = counts[snr_db] = np.zeros(512, COUNTS)
        rows["channel"] = rows["unit"] = range(512)
        rows["symbol_errors"] = rows["bit_errors"] = chance.binomial(
            512, min(0.5, 10 ** (-3 - slope * (snr_db - crossing_db))), 512
        )
        rows["wrong_vectors"], rows["uncertified"] = np.minimum(rows["symbol_errors"], 16), uncertified or 0
    dataset = {
        "name": SET.name,
        "digest": SET.digest,
        "official": True,
        "target_ser": 1e-3,
        "recipe": SET.recipe.as_dict(),
    }
    detector = {"name": name, "kind": kind, "multiplications": 10 ** (20 - crossing_db), "parameters": {}}
    return Result(
        {"dataset": dataset, "detector": detector, "command": f"run {name}", "certifies": uncertified is not None},
        counts,
    )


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


def test_ranks_ties_and_gaps(tmp_path):
    twins = invented("a", 15, seed=1), invented("b", 15, seed=2)
    rows = build(
        tmp_path,
        invented("ml", 14, uncertified=0),
        *twins,
        invented("c", 16),
        invented("never", 25),
        invented("bound", 13, kind="reference"),
    )
    assert {name: row["rank"] for name, row in rows.items()} == {
        "ml": "1",
        "a": "2",
        "b": "2",
        "c": "4",
        "never": "",
        "bound": "",
    }
    assert (rows["c"]["gap_to"], float(rows["c"]["gap_db"])) == ("ml", pytest.approx(2, abs=0.15))
    rows = build(tmp_path, invented("ml", 14, uncertified=1))
    assert (rows["c"]["gap_to"], float(rows["c"]["gap_db"])) == ("bound", pytest.approx(3, abs=0.15))
    assert "ml (not certified at the target)" in rows


def test_a_curve_that_starts_late_and_below_the_target_is_not_ranked_first(tmp_path):
    late, never = invented("late", 16), invented("never", 25)
    late.counts = {18.0: late.counts[18.0]}
    rows = build(tmp_path, late, invented("whole", 15), invented("early", 5))
    assert [rows[name]["rank"] for name in ("early", "whole", "late")] == ["1", "2", ""]
    lead = never.crossing.minus(invented("whole", 15).crossing)
    assert lead.low == pytest.approx(3, abs=0.2) and lead.high == np.inf


def test_gurobi_is_never_published(tmp_path):
    assert list(build(tmp_path, invented("ml-gurobi", 14, kind="unpublishable"), invented("a", 15))) == ["a"]


def test_same_bytes_each_time_and_a_stale_table_is_caught(awkward, tmp_path):
    files = mimobench.build_leaderboard(awkward / "results", tmp_path, published=False)
    assert {path.suffix for path in files} == {".md", ".csv", ".tex", ".html", ".png", ".pdf"}
    assert all(path.read_bytes() == (awkward / "out" / path.relative_to(tmp_path)).read_bytes() for path in files)
    (tmp_path / "README.md").write_text("edited")
    for options, message in (({"check": True}, "README.md"), ({}, "--force")):
        with pytest.raises(MimobenchError, match=message):
            mimobench.build_leaderboard(awkward / "results", tmp_path, published=False, **options)


def test_names_stay_text_in_markdown_csv_and_latex(awkward):
    from markdown_it import MarkdownIt

    for page in ("README.md", f"tables/{SET.name}.md"):
        rendered = MarkdownIt().enable("table").render((awkward / "out" / page).read_text())
        cells = {html.unescape(cell) for cell in re.findall(r"<td[^>]*>([^<]*)</td>", rendered)}
        assert cells >= set(AWKWARD) and "<script>" not in rendered
    for name in ("standings.csv", "curves.csv"):
        assert {row["detector"] for row in table(awkward / "out" / name)} == {*AWKWARD, "never", "'=1+1"} - {"=1+1"}
    latex = (awkward / f"out/latex/{SET.name}.tex").read_text()
    for escaped in (r"\textless{}script\textgreater{}", r"a\textbar{}b", r"a\_b\%", r"\_\$\textbackslash{}frac\$"):
        assert escaped in latex


def test_surprises_are_found():
    results = [
        invented("mmse", 17),
        invented("bound", 14),
        invented("poor", 19),
        invented("too-good", 12),
        invented("rising", 15, slope=-0.1),
    ]
    found = {(surprise.label, surprise.kind) for surprise in find_surprises(results, [])}
    assert found >= {("poor", "worse-than-mmse"), ("too-good", "below-bound"), ("rising", "rises")}
    assert not {label for label, _ in found} & {"mmse", "bound"}


@pytest.mark.parametrize(
    ("least", "decisive", "verdict"),
    [(0.5, False, HOLDS), (1.5, True, FAILS), (1.5, False, UNDECIDED), (1, True, UNDECIDED)],
)
def test_verdicts(least, decisive, verdict):
    results = [invented("first", 14, seed=1), invented("second", 15, seed=2)]
    assert Comparison(SET.name, "first", "second", least, decisive=decisive).judge(results).verdict == verdict


@pytest.mark.slow
def test_the_site_in_a_browser(awkward):
    from playwright.sync_api import sync_playwright

    flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=flags, env=dict(os.environ))
        page, complaints, requests = browser.new_page(viewport={"width": 375, "height": 700}), [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda happening: complaints.append(happening))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((awkward / "out/site/index.html").as_uri())
        page.click(f"text={SET.name}")

        def names():
            return page.locator("#standings tbody .name").all_inner_texts()

        assert names() == [*AWKWARD, "never"]
        page.click("button:text('Multiplications')")
        assert names() == ["never", *AWKWARD[::-1]]
        for _ in range(2):
            page.click("button:text('Rank')")
        assert names() == [*AWKWARD[::-1], "never"]
        assert page.locator("#series-2").is_visible()
        page.uncheck("[data-series=series-2]")
        assert not page.locator("#series-2").is_visible() and page.locator("#series-1").is_visible()
        page.click("button:text('None')")
        assert not page.locator("#series-1").is_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        browser.close()
    assert complaints == [] and all(url.startswith("file:") for url in requests)

"""The site, in Chromium."""

import os
import shutil
import zipfile

import numpy as np
import pytest

import mimobench
from mimobench.data.catalogue import catalogue
from mimobench.scoring.results.files import result_path, write_result
from support import ROOT, invented, table, tool

pytestmark = pytest.mark.slow

AWKWARD = ["<script>alert(1)</script>", "a|b", "a_b%", "=1+1", "_$\\frac$"]
SITE = ROOT / "leaderboards" / "site"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
CLASHING_NAMES = """
[...document.querySelectorAll('.tag')].filter((tag, _, tags) => {
  const box = tag.getBBox(), meets = other => other.x < box.x + box.width && box.x < other.x + other.width
    && Math.abs(other.y - box.y) < 12;
  return box.x + box.width > tag.ownerSVGElement.viewBox.baseVal.width
    || tags.some(other => other !== tag && meets(other.getBBox()));
}).map(tag => tag.textContent)
"""


# Where the browser has put each tick and each mark of the curves that are shown.
DRAWN = """() => {
  const chart = document.getElementById('curves'), place = element => element.getScreenCTM();
  const ticks = [...chart.querySelectorAll('.tick:not(.off)')].map(tick => [place(tick).f, +tick.textContent]);
  const across = [...chart.querySelectorAll('.across')].map(
    text => [place(text).e + place(text).a * text.x.baseVal[0].value, +text.textContent]);
  const curves = [...chart.querySelectorAll('[data-label]:not(.off)')].map(series => {
    const line = series.querySelector('polyline');
    const corners = [...line.points].map(point => point.matrixTransform(place(line))).map(({ x, y }) => [x, y]);
    const marks = [...series.querySelectorAll('.marks > path')].map(place).map(({ e, f }) => [e, f]);
    return [series.dataset.label, marks, corners];
  });
  return { ticks, across, curves };
}"""
SMALLEST_LETTERS = """
Math.min(...[...document.querySelectorAll('svg text')].filter(text => text.getBoundingClientRect().width)
  .map(text => parseFloat(getComputedStyle(text).fontSize) * text.ownerSVGElement.getScreenCTM().a))
"""
FOCUS_IS_SEEN = """() => {
  const focus = document.activeElement, box = focus.getClientRects()[0];
  return focus.contains(document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2));
}"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=QUIET, env=dict(os.environ))
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """As wide as a phone. It must raise no complaint, and ask for nothing but files."""
    page, complaints, requests = browser.new_page(viewport={"width": 375, "height": 700}), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda happening: complaints.append(happening))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.close()
    assert complaints == [] and all(url.startswith("file:") for url in requests)


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    """The published site, with nothing beside it."""
    return shutil.copytree(SITE, tmp_path_factory.mktemp("alone") / "site")


@pytest.mark.parametrize(("dataset", "measure"), [("coded-rayleigh-32x32-qam16", "rate"), ("umi-64x32-qam16", "ser")])
@pytest.mark.parametrize("choice", ["the first", "all"])
def test_the_drawn_points_are_those_of_the_csv(page, copy, dataset, measure, choice):
    page.goto((copy / f"{dataset}.html").as_uri())
    if choice == "all":
        page.click("button:text('All')")
    drawn = page.evaluate(DRAWN)
    scale = np.asarray if measure == "rate" else np.log10
    heights, values = np.transpose(drawn["ticks"])
    to_value = np.polyfit(heights, scale(values), 1)
    to_snr = np.polyfit(*np.transpose(drawn["across"]), 1)
    points = [row for row in table(SITE.parent / "curves.csv") if row["dataset"] == dataset and float(row[measure])]
    curves = [curve for curve in drawn["curves"] if not curve[0].startswith("published")]
    assert len(curves) > (20 if choice == "all" else 5)
    for label, marks, corners in curves:
        expected = [(float(row["snr_db"]), scale(float(row[measure]))) for row in points if row["detector"] == label]
        read_off = [(np.polyval(to_snr, x), np.polyval(to_value, y)) for x, y in marks]
        np.testing.assert_allclose(read_off, expected, atol=0.005, err_msg=label)
        np.testing.assert_allclose(corners, marks, atol=0.05)
        assert all(y <= max(heights) + 0.1 for _, y in marks), label


def test_after_back_the_curves_are_those_that_are_ticked(page, copy):
    page.goto((copy / "uma-64x32-qam16.html").as_uri())
    page.click("button:text('None')")
    page.click(".legend summary")
    page.locator(".more input").first.check()
    page.click("nav a")
    page.go_back()
    page.wait_for_function(
        """[...document.querySelectorAll('[data-series]')].every(
             box => box.checked !== document.getElementById(box.dataset.series).matches('.off'))""",
        timeout=5000,
    )
    assert page.locator("[data-series]:checked").count() == 1


def test_a_set_can_be_downloaded_and_cited_from_the_site_alone(page, copy):
    name = "rayleigh-64x32-qam16"
    page.goto((copy / f"{name}.html").as_uri())
    links = page.evaluate("[...document.querySelectorAll('a[download]')].map(link => link.getAttribute('href'))")
    curves, standings, latex, figure, plugin = (copy / link for link in links)
    for offered, whole in ((curves, "curves.csv"), (standings, "standings.csv")):
        own = [row for row in table(SITE.parent / whole) if row["dataset"] == name]
        assert all(row.items() <= other.items() for row, other in zip(table(offered), own, strict=True))
    assert r"\begin{tabular}" in latex.read_text() and figure.read_bytes().startswith(b"%PDF")
    assert "langevin/pyproject.toml" in zipfile.ZipFile(plugin).namelist()
    words = page.inner_text("main")
    assert f"mimobench download {name}" in words and catalogue()[name].digest[:16] in words.partition("@misc{")[2]
    assert words.index(f"pip install ./{plugin.name}") < words.index("--detector langevin")


@pytest.mark.parametrize("name", ["index", "uma-64x32-qam16", "grid", "claims", "manual-slots"])
def test_a_page_fits_a_phone_and_its_charts_can_be_read(page, copy, name):
    page.goto((copy / f"{name}.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.evaluate(SMALLEST_LETTERS) >= 11


def test_headings_stay_and_the_focus_is_never_hidden(page, copy):
    page.goto((copy / "uma-64x32-qam16.html").as_uri())
    page.focus("[aria-label=standings]")
    for key in ["Tab"] * 30 + ["Shift+Tab"] * 29:
        page.keyboard.press(key)
        assert page.evaluate(FOCUS_IS_SEEN), page.evaluate("document.activeElement.textContent")
    page.eval_on_selector("[aria-label=standings]", "box => box.scrollTo(0, 400)")
    box, heading = (page.locator(part).first.bounding_box() for part in ("[aria-label=standings]", "#standings th"))
    assert heading["y"] == pytest.approx(box["y"], abs=1)


def test_sorting_and_switching_with_awkward_names(page, tmp_path):
    for result in [*(invented(name, 13 + index / 2) for index, name in enumerate(AWKWARD)), invented("never", 30)]:
        write_result(result, result_path(tmp_path / "results", result), force=False)
    mimobench.build_leaderboard(tmp_path / "results", tmp_path, published=False)
    page.goto((tmp_path / "site/index.html").as_uri())
    page.click(".card h3 a")
    names = page.locator("#standings tbody .name").all_inner_texts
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


@pytest.mark.long
def test_every_published_page_fits_a_phone_and_its_links_lead_somewhere(page):
    seen, waiting = set(), {"index.html"}
    while waiting:
        seen.add(name := waiting.pop())
        page.goto((SITE / name).as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, name
        assert page.evaluate(CLASHING_NAMES) == [], name
        shown = page.evaluate("[...document.querySelectorAll('.legend input')].map(box => box.checked)")
        assert page.locator("[id^=series-]:not(.off)").count() == sum(shown) <= 8, name
        assert shown == sorted(shown, reverse=True), name
        linked = page.evaluate("[...document.links].map(link => link.pathname.split('/').pop())")
        waiting |= {file for file in linked if file.endswith(".html")} - seen
    assert seen == {path.name for path in SITE.glob("*.html")}

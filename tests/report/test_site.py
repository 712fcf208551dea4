"""The site, in Chromium."""

import os

import pytest

import mimobench
from mimobench.scoring.results.files import result_path, write_result
from support import ROOT, invented, tool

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


@pytest.fixture
def page():
    """As wide as a phone. It must raise no complaint, and ask for nothing but files."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=QUIET, env=dict(os.environ))
        page, complaints, requests = browser.new_page(viewport={"width": 375, "height": 700}), [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda happening: complaints.append(happening))
        page.on("request", lambda request: requests.append(request.url))
        yield page
        browser.close()
    assert complaints == [] and all(url.startswith("file:") for url in requests)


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
        waiting |= set(page.evaluate("[...document.links].map(link => link.pathname.split('/').pop())")) - seen
    assert seen == {path.name for path in SITE.glob("*.html")}

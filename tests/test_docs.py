"""The manual's snippets and links."""

import re
import subprocess
import sys

import pytest

import mimobench
from mimobench.cli import cli
from support import ROOT, octave, table

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "detectors/README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


def snippet(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


def test_the_h5py_and_octave_snippets_give_mimobenchs_ser(tmp_path):
    options = {"rx": 16, "tx": 8, "snr": "14,16", "channels": 100}
    datasets = [mimobench.generate(output=tmp_path / name, **options) for name in ("rayleigh.h5", "small.mat")]
    expected = mimobench.evaluate("zf", datasets[0], full=True, jobs=1)[0].points[0].ser
    assert (
        float(subprocess.check_output([sys.executable, "-c", snippet("datasets.md", "python")], cwd=tmp_path))
        == expected
    )
    assert float(octave(snippet("datasets.md", "matlab"), tmp_path)) == pytest.approx(expected, rel=1e-10)
    assert mimobench.score(tmp_path / "decisions.mat", datasets[1]).points[0].ser == expected


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_covers_every_command_and_public_name():
    text = (ROOT / "docs/reference.md").read_text()
    assert [name for name in [*cli.commands, *mimobench.__all__] if f"`{name}" not in text] == ["__version__"]


def test_the_readmes_table_is_the_leaderboards():
    standings = table(ROOT / "leaderboards/standings.csv")
    ranked = [row for row in standings if row["dataset"] == "rayleigh-64x32-qam16" and row["rank"]]
    shown = re.findall(r"^\| (\d+) \| `(.*?)`.*?\| ([\d.]+) \|", (ROOT / "README.md").read_text(), re.MULTILINE)
    assert len(shown) >= 5
    for (rank, name, snr_db), row in zip(shown, ranked, strict=False):
        assert (rank, name) == (row["rank"], row["detector"].split(" (")[0])
        assert float(snr_db) == pytest.approx(float(row["snr_at_target_db"]), abs=0.006)

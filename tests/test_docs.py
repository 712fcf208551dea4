"""The manual's snippets and links."""

import math
import re
import runpy
import subprocess
import sys

import pytest

import mimobench
from mimobench.cli import cli
from support import ROOT, octave, score, table

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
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


def test_the_octave_llrs_get_the_counts_of_their_python_twin(here, tmp_path):
    dataset = mimobench.generate(output=tmp_path / "small.mat", rx=16, tx=8, snr="9,10", channels=192)
    octave(snippet("soft.md", "matlab"), tmp_path)
    theirs = mimobench.score(tmp_path / "llrs.mat", dataset, llrs=True, flip_sign=True, measure="bler")

    class Twin(mimobench.Detector):
        def detect_soft(self, obs):
            return mimobench.load_detector("mmse").detect_soft(obs)

    for first, second in zip(theirs.points, score(here, Twin, dataset, measure="bler").points, strict=True):
        assert (first.codewords, first.block_errors, first.bit_errors) == (24, second.block_errors, second.bit_errors)
        assert first.rate == pytest.approx(second.rate, abs=1e-4)
    assert theirs.points[0].block_errors > theirs.points[1].block_errors


def test_the_reference_covers_every_command_and_its_python_page_is_current():
    """If not, run `make generated`."""
    assert [name for name in cli.commands if f"| `{name}" not in (ROOT / "docs/reference.md").read_text()] == []
    assert (ROOT / "docs/python.md").read_text() == runpy.run_path(ROOT / "docs/render_reference.py")["render"]()


def test_the_readmes_tables_are_the_leaderboards():
    standings = [row for row in table(ROOT / "leaderboards/standings.csv") if row["status"] != "unranked"]
    tables = [part for part in (ROOT / "README.md").read_text().split("\n\n") if "leaderboards/tables/" in part]
    assert len(tables) == 2
    for text in tables:
        sets = re.findall(r"leaderboards/tables/(.*?)\.md", text)
        rows = re.findall(r"^\| `(.*?)`(.*?) \| (.*) \|$", text, re.M)
        assert len(rows) >= 4
        for name, words, figures in rows:
            # A tuned row has further parameters.
            pattern = re.escape(name.removesuffix("]")) + (r"([\[\], ]|$)" if "tuned" in words else "( |$)")
            for dataset, figure in zip(sets, figures.split(" | "), strict=True):
                needed = min(
                    float(row["snr_at_target_db"])
                    for row in standings
                    if row["dataset"] == dataset
                    and re.match(pattern, row["detector"])
                    and (row["passes"] == "4", row["estimator"] == "ls") == ("four" in words, "squares" in words)
                )
                assert needed == (math.inf if figure.startswith("over") else pytest.approx(float(figure), abs=0.051))


def test_the_octave_receiver_gets_the_counts_of_its_python_twin(here, tmp_path):
    options = {"slots": 3, "channel": "tdl", "rx": 4, "tx": 2, "prbs": 2, "speed": "3", "snr": "5,12"}
    dataset = mimobench.generate(output=tmp_path / "slots.mat", **options)
    octave(snippet("slots.md", "matlab"), tmp_path)
    theirs = mimobench.score(tmp_path / "slot-llrs.mat", dataset, llrs=True)
    (source,) = mimobench.new_plugin("twin", tmp_path / "twin", receiver=True).glob("*/__init__.py")
    for first, second in zip(theirs.points, score(here, f"{source}:Twin", dataset).points, strict=True):
        assert (first.codewords, first.block_errors, first.bit_errors) == (6, second.block_errors, second.bit_errors)
        assert first.rate == pytest.approx(second.rate, abs=1e-4)
    assert theirs.points[0].block_errors > theirs.points[1].block_errors

"""The published site as text: where its links lead, and what it tells visitors to type."""

import html
import json
import re
import shlex
import subprocess
import sys
import zipfile
from collections import defaultdict

import pytest
from markdown_it import MarkdownIt

import mimobench
from mimobench.cli import cli
from mimobench.data.catalogue import catalogue
from mimobench.plugins.spec import parse_specs
from mimobench.report.manual import read_manual
from support import ROOT, run

SITE = ROOT / "leaderboards" / "site"
PAGES = {path.name: path.read_text(encoding="utf-8") for path in SITE.glob("*.html")}


def test_every_link_leads_to_a_file_of_the_site_and_a_place_in_it():
    links = {(name, link) for name, page in PAGES.items() for link in re.findall(r'(?:href|src)="([^"]*)"', page)}
    assert len(links) > 1000
    for name, link in links - {(name, "data:,") for name in PAGES}:
        file, _, anchor = link.partition("#")
        assert ".." not in file and (SITE / (file or name)).is_file(), (name, link)
        assert not anchor or f'id="{anchor}"' in PAGES[file or name], (name, link)


def test_the_repository_gets_the_links_that_the_site_cannot_serve():
    alone, linked = (
        "".join(page.body for page in read_manual([], repository).pages) for repository in ("", "https://example.org/a")
    )
    assert "https://example.org/a/blob/main/leaderboards/score.py" in linked and 'score.py"' not in alone
    assert "There is no public repository" in PAGES["index.html"]


@pytest.mark.parametrize("address", ["javascript:alert(1)", "http://example.org", 'https://example.org/"x'])
def test_a_repository_must_be_a_plain_address(address, tmp_path):
    with pytest.raises(mimobench.MimobenchError, match="no plain https address"):
        mimobench.build_leaderboard(output=tmp_path, repository=address)


def test_no_square_of_the_grid_is_empty():
    assert not re.search(r"<td[^>]*></td>", PAGES["grid.html"]) and ">no weights</td>" in PAGES["grid.html"]


def printed_commands():
    blocks = (
        block for page in PAGES.values() for block in re.findall(r'<pre class="commands">(.*?)</pre>', page, re.DOTALL)
    )
    lines = {line for block in blocks for line in html.unescape(block).splitlines()}
    return [words[1:] for line in sorted(lines) if (words := shlex.split(line, comments=True))[0] == "mimobench"]


def test_every_printed_command_has_the_options_and_the_set_that_it_names():
    commands = printed_commands()
    assert len(commands) > 700
    for name, *arguments in commands:
        context = cli.get_command(None, name).make_context(name, arguments)
        assert context.params.get("dataset") in (None, "all", *catalogue())


@pytest.mark.slow
@pytest.mark.long
def test_every_printed_row_runs_on_its_first_channels(tmp_path):
    with zipfile.ZipFile(SITE / "files" / "mimobench-langevin.zip") as archive:
        archive.extractall(tmp_path)
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        tmp_path / "plugins",
    ]
    subprocess.run([*install, tmp_path / "langevin"], check=True)
    by_set = defaultdict(set)
    for name, *arguments in printed_commands():
        options = cli.get_command(None, name).make_context(name, arguments).params
        if name == "evaluate" and options["dataset"]:
            protocol = [f"--{key}={options[key]}" for key in ("estimator", "passes") if options[key]]
            names = map(str, parse_specs(",".join(options["detector"])))
            by_set[options["dataset"], *protocol, *["--csi-aware"] * bool(options["csi_aware"])].update(names)
    for (dataset, *protocol), detectors in by_set.items():
        recipe = catalogue()[dataset].recipe
        words = 16 if dataset.startswith("ofdm") else 1
        sample = ["--snr", recipe.snr_db[-1], "--max-vectors", words * recipe.vectors, "--json"]
        command = ["evaluate", "--dataset", dataset, "--detector", ",".join(sorted(detectors)), *protocol, *sample]
        finished = run(*command, env={"PYTHONPATH": str(tmp_path / "plugins")})
        assert finished.returncode == 0 and len(json.loads(finished.stdout)) == len(detectors), finished.stderr


def test_the_front_pages_tables_have_a_heading_for_each_column():
    rendered = MarkdownIt().enable("table").render((SITE.parent / "README.md").read_text(encoding="utf-8"))
    assert "<th>Headline</th>" in rendered and "<th>Best in one pass</th>" in rendered

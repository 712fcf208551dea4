"""As a new user: the wheel, in an environment of its own, outside the checkout."""

import json
import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

import mimobench
from support import build_wheel, table

pytestmark = pytest.mark.slow

INSTALL = ["python", "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
OFFLINE = """
import sys
sys.modules["sionna"] = None
def refuse(event, given):
    assert event not in ("socket.connect", "socket.getaddrinfo"), "it reached for the network"
sys.addaudithook(refuse)
"""


@pytest.fixture
def sh(tmp_path):
    """Runs a program of an environment that has the wheel."""
    wheel = build_wheel(tmp_path)
    assert wheel.stat().st_size < 90e6 and any(name.endswith("NOTICE.md") for name in zipfile.ZipFile(wheel).namelist())
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    # The libraries are borrowed, to save downloading them. The checkout is not: .pth files in there are not read.
    (packages,) = (tmp_path / "env").glob("lib/python*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    (packages / "sitecustomize.py").write_text(OFFLINE)

    def sh(program, *arguments):
        command, env = [tmp_path / "env/bin" / program, *map(str, arguments)], {"MIMOBENCH_HOME": "home"}
        finished = subprocess.run(command, cwd=tmp_path, env=os.environ | env, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stdout + finished.stderr
        return finished.stdout

    sh(*INSTALL, wheel)
    assert Path(sh("python", "-c", "import mimobench; print(mimobench.__file__)")).is_relative_to(packages)
    return sh


def test_the_wheel_scores_a_3gpp_set_with_no_network(sh):
    wideband = ["--dataset", "ofdm-uma-64x32-qam16", "--snr", 20, "--max-vectors", 4096, "--jobs", 1, "--json"]
    (row,) = json.loads(sh("mimobench", "evaluate", "--detector", "mmse", *wideband))
    assert row["official"] and row["codewords"] == 128 and 0.1 < row["bler"] < 0.8


@pytest.mark.long
def test_a_trainable_plugin_from_new_to_a_leaderboard(sh, tmp_path):
    sh("mimobench", "new", "--trainable", "my-net")
    sets = {"rayleigh-8x8-qam16": "small", "rayleigh-32x32-qam16": "square", "coded-rayleigh-32x32-qam16": "coded"}
    train = "mimobench.train('my-net', f'my-net/mimobench_my_net/weights/{file}.safetensors', dataset=name, steps=10)"
    sh(*INSTALL, "./my-net")
    sh("python", "-c", f"import mimobench\nfor name, file in {sets}.items(): {train}")
    sh(*INSTALL, "./my-net")
    first, *others = sets
    sh("mimobench", "submit", "my-net", "--dataset", first, "--near-target", "--jobs", 1)
    sh("mimobench", "submit", "my-net", "--dataset", ",".join(others), "--max-vectors", 128, "--jobs", 1)
    results = map(mimobench.read_result, tmp_path.glob("entries/my-net/*.parquet"))
    assert {result.dataset: (result.weights["name"], result.label) for result in results} == {
        name: (file, "my-net") for name, file in sets.items()
    }
    sh("mimobench", "leaderboard")
    rows = {row["detector"]: row for row in table(tmp_path / "leaderboard/standings.csv") if row["dataset"] == first}
    assert (
        int(rows["my-net"]["rank"]) > int(rows["kbest"]["rank"]) and "processor minutes" in rows["my-net"]["training"]
    )

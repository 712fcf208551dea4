"""As a new user: the wheel, in an environment of its own, outside the checkout."""

import json
import os
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from support import ROOT, table

pytestmark = pytest.mark.slow


def test_wheel_then_a_plugin_from_new_to_a_leaderboard(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    assert wheel.stat().st_size < 40e6 and any(name.endswith("NOTICE.md") for name in zipfile.ZipFile(wheel).namelist())
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    # The libraries are borrowed, to save downloading them. The checkout is not: .pth files in there are not read.
    (packages,) = (tmp_path / "env").glob("lib/python*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    env = os.environ | {"MIMOBENCH_HOME": str(tmp_path / "home")}

    def sh(program, *arguments):
        command = [tmp_path / "env/bin" / program, *map(str, arguments)]
        finished = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stdout + finished.stderr
        return finished.stdout

    install = ["-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    sh("python", *install, wheel)
    assert sh("python", "-c", "import mimobench; print(mimobench.__file__)").startswith(str(packages))
    rows = json.loads(sh("mimobench", "evaluate", "--detector", "channelnet-mlp", "--snr", 14, "--json"))
    assert rows[0]["ser"] <= 4.5e-3 and rows[0]["official"]

    sh("mimobench", "new", "my-detector")
    sh("python", *install, "./my-detector")
    assert "2 passed" in sh("python", "-m", "pytest", "-q", "my-detector")
    assert "FAILED" not in sh("mimobench", "check", "my-detector")
    assert "Would rank" in sh("mimobench", "evaluate", "--detector", "my-detector", "--snr", "17,18")
    sh("mimobench", "submit", "my-detector", "--dataset", "uma-64x32-qam16", "--max-vectors", 1024)
    sh("mimobench", "leaderboard")
    standings = [row for row in table(tmp_path / "leaderboard/standings.csv") if row["dataset"] == "uma-64x32-qam16"]
    ranks = {row["detector"]: row["rank"] for row in standings}
    assert int(ranks["my-detector"]) > int(ranks["ep"])

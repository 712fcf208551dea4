"""The architecture page's recipes work as they are written, on a copy of the package."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from support import ROOT, copy_package

pytestmark = pytest.mark.slow

USE = """
import json, mimobench
from mimobench.cli import cli

def run(words):
    cli.main(words.split(), "mimobench", standalone_mode=False)

run("generate --rx 8 --tx 2 --snr 10,12 --channels 64 --iq-gain 0.5 -o stage.h5")
run("generate --rx 8 --tx 2 --snr 10,12 --channels 64 -o plain.h5")
stage, plain = (mimobench.open_dataset(name).block(0)["y"] for name in ("stage.h5", "plain.h5"))
batch, usual = (next(iter(mimobench.training_data(**options)))["y"] for options in ({"iq_gain": 0.5}, {}))
(bound,) = mimobench.evaluate("bound", "stage.h5", debug=True)
evaluate = "evaluate --detector mmse[kernel=false] --dataset plain.h5 --debug -o results"
for options in ("", " --measure rer", " --noise-factor 100"):
    run(evaluate + options)
results = {path.name: mimobench.read_result(path) for path in __import__("pathlib").Path("results").rglob("*.parquet")}
print(json.dumps({
    "imaginary gain": [float((stage.imag / plain.imag).mean()), float((batch.imag / usual.imag).mean())],
    "bound": bound.label,
    "rows": {result.label + " " + result.measure: result.rows()[0] for result in results.values()},
    "commands": [result.record["command"] for result in results.values()],
}))
"""


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """All three, since each copy takes seconds to start."""
    folder = tmp_path_factory.mktemp("recipes")
    copy_package(folder / "mimobench")
    shutil.copytree(ROOT / "datasets", folder / "datasets", ignore=shutil.ignore_patterns("*.h5"))
    page = (ROOT / "docs/architecture.md").read_text()
    for language, name, text in re.findall(r"```(py|diff)\n# (\S+)\n(.*?)```", page, re.DOTALL):
        if language == "diff":
            old, new = ("\n".join(line[1:] for line in text.splitlines() if line[0] == sign) for sign in "-+")
            assert (folder / name).read_text().count(old) == 1, old
            text = (folder / name).read_text().replace(old, new)
        (folder / name).write_text(text)
    finished = subprocess.run([sys.executable, "-c", USE], cwd=folder, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout, json.loads(finished.stdout.splitlines()[-1])


def test_a_new_stage(followed):
    _, found = followed
    assert found["imaginary gain"] == pytest.approx([0.5, 0.5])
    assert found["bound"] == "bound (no bound with an imaginary gain of 0.5)"


def test_a_new_measure(followed):
    printed, found = followed
    row = found["rows"]["mmse[kernel=false] rer"]
    assert 0 < row["ser"] / 2 <= row["rer"] < row["ser"] and row["rer_low"] < row["rer"] < row["rer_high"]
    assert "SNR needed for RER 1e-3" in printed


def test_a_new_run_option(followed):
    _, found = followed
    usual, told = (found["rows"][f"mmse[kernel=false]{note} ser"] for note in ("", " (noise_factor=100.0)"))
    assert told["ser"] > 2 * usual["ser"]
    assert sum(command.endswith("--noise-factor 100.0") for command in found["commands"]) == 1

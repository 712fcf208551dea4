"""Helpers that the tests and benchmarks share."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from mimobench import Observation, Scenario, load_detector
from mimobench.data.blocks import make_block
from mimobench.data.recipe import Recipe
from mimobench.data.writing import shipped_bank_of
from mimobench.plugins.answers import ask
from mimobench.scoring.work import observation
from mimobench.signal.qam import Qam

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = [sys.executable, "-m", "mimobench"]


def run(*arguments, env=None, **options):
    """The real command, in a process of its own."""
    words, environment = [*COMMAND, *map(str, arguments)], os.environ | (env or {})
    return subprocess.run(words, capture_output=True, text=True, env=environment, timeout=600, **options)


def assert_one_line_error(finished, *words):
    assert finished.returncode not in (0, None) and finished.returncode > 0
    assert len(finished.stderr.strip().splitlines()) == 1, finished.stderr
    assert all(word in finished.stderr for word in words), finished.stderr


def tool(name):
    """A program's path. Without it the test is skipped, except in CI."""
    if path := shutil.which(name):
        return path
    assert not os.environ.get("MIMOBENCH_REQUIRE_TOOLS"), f"{name} is not installed"
    return pytest.skip(f"{name} is not installed")


def octave(code, folder):
    finished = subprocess.run(
        [tool("octave"), "--no-gui", "-q", "--eval", code], cwd=folder, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def whole(recipe):
    bank = shipped_bank_of(recipe)
    blocks = [make_block(recipe, index, bank) for index in range(recipe.blocks)]
    return {name: np.concatenate([block[name] for block in blocks], int(name == "y")) for name in blocks[0]}


def draw(snr_db=14.0, channels=16, vectors=4, **fields):
    """An observation, and the symbols that were sent."""
    recipe = Recipe(snr_db=(snr_db,), channels=channels, vectors=vectors, **fields)
    data = whole(recipe)
    return observation(recipe, data, recipe.snr_db[0], slice(None)), data["symbols"]


def observe(H, symbols, qam, noise_var, seed=0):
    """An observation through given channels."""
    points, noise = Qam(qam).points, np.random.default_rng(seed).normal(size=(*symbols.shape[:2], H.shape[1], 2))
    y = points[symbols] @ H.mT + np.sqrt(noise_var / 2) * (noise[..., 0] + 1j * noise[..., 1])
    tensors = [torch.tensor(array, dtype=torch.complex64) for array in (y, H, points)]
    return Observation(y=tensors[0], H=tensors[1], noise_var=noise_var, constellation=tensors[2])


def scenario_for(obs, **fields):
    return Scenario(rx=obs.H.shape[1], tx=obs.H.shape[2], qam=len(obs.constellation), **fields)


def estimates(detector, obs, **fields):
    detector = load_detector(detector) if isinstance(detector, str) else detector
    detector.prepare(scenario_for(obs, **fields))
    return ask(detector, obs)[0]


def decide(detector, obs, **fields):
    return Qam(len(obs.constellation)).nearest(estimates(detector, obs, **fields))


def ser_and_error(decided, sent):
    """The SER and its standard error, with the channel as the unit."""
    rates = (decided != sent).mean((1, 2))
    return rates.mean(), rates.std(ddof=1) / np.sqrt(len(rates))


def table(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def plugin(folder, body, name="Mine", preamble="", file="mine.py"):
    """Write a one-file plug-in whose `detect` is `body`, and return its name."""
    lines = "\n".join(f"        {line}" for line in body.strip().splitlines())
    imports = "import os, time, torch, numpy as np\nfrom mimobench import *\n"
    (folder / file).write_text(f"{imports}{preamble}\nclass {name}(Detector):\n    def detect(self, obs):\n{lines}\n")
    return f"{folder / file}:{name}"

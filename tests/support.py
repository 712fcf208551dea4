"""Helpers that the tests and benchmarks share."""

import csv
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest
import torch

from mimobench import Observation, Scenario, load_detector
from mimobench.contract.answers import ask, ask_soft
from mimobench.contract.conformance import CHANNELS, VECTORS, run_checks
from mimobench.contract.from_blocks import observation
from mimobench.data.blocks import joined, make_block
from mimobench.data.catalogue import catalogue
from mimobench.data.recipe import Recipe
from mimobench.data.writing import shipped_bank_of
from mimobench.running.subjects import subjects_of
from mimobench.scoring.request import Request
from mimobench.scoring.results.result import Result
from mimobench.scoring.tally import as_rows
from mimobench.signal.qam import Qam

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = [sys.executable, "-m", "mimobench"]

REFERENCES = ("bound", "bound-gibbs", "bound-list")  # they answer only when they are told the truth
RECEIVERS = ("joint", "learned-rx")  # they take whole slots
GPU = "cuda"
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no NVIDIA GPU")


def run(*arguments, env=None, **options):
    """The real command, in a process of its own."""
    words, environment = [*COMMAND, *map(str, arguments)], os.environ | (env or {})
    return subprocess.run(words, capture_output=True, text=True, env=environment, timeout=600, **options)


def assert_one_line_error(finished, *words):
    assert finished.returncode not in (0, None) and finished.returncode > 0
    lines = [line for line in finished.stderr.strip().splitlines() if not line.startswith("Compiling kernels")]
    assert len(lines) == 1, finished.stderr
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
    return joined(blocks)


def slot_recipe(**fields):
    """A few small slots."""
    usual = {"rx": 4, "tx": 2, "channels": 4, "snr_db": (10,), "prbs": 4}
    return Recipe.from_dict(usual | fields)


_remembered = lru_cache(maxsize=64)(whole)


def _drawn(recipe):
    """Many tests give the same draws to each detector in turn, so small ones are made only once."""
    if recipe.file_bytes > 4e6:
        return whole(recipe)
    return {name: array.copy() for name, array in _remembered(recipe).items()}


def draw(snr_db=14.0, channels=16, vectors=4, **fields):
    """An observation, and the symbols that were sent."""
    recipe = Recipe.from_dict({"snr_db": (snr_db,), "channels": channels, "vectors": vectors, **fields})
    data = _drawn(recipe)
    return observation(recipe, data, recipe.snr_db[0], slice(None)), data["symbols"]


def findings(make, snr_db, **fields):
    """Of the contract's checks, on the detectors that `make` gives."""
    sizes = {"snr_db": (snr_db, snr_db + 4), "channels": 2 * CHANNELS, "vectors": VECTORS}
    recipe = Recipe.from_dict(sizes | fields)
    return run_checks(make, recipe, _drawn(recipe))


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


def llrs(detector, obs, **fields):
    detector = load_detector(detector) if isinstance(detector, str) else detector
    detector.prepare(scenario_for(obs, **fields))
    return ask_soft(detector, obs)


def rates(values, sent, qam=16):
    """The achievable rate at the best scale and as given, straight from the definition."""
    evidence = values.astype(float) * (2.0 * Qam(qam).bits_of(sent) - 1)
    scales = [1, *2 ** np.linspace(-2, 1.5, 36)]
    curve = [1 - np.logaddexp(0, -(scale * evidence).clip(-20, 20)).mean() / np.log(2) for scale in scales]
    return max(curve), curve[0]


def like(name, snr_db, channels, vectors, **changes):
    """An observation and its symbols, on draws of a frozen set's model with another seed."""
    recipe = replace(
        catalogue()[name].recipe, snr_db=(snr_db,), channels=channels, vectors=vectors, **{"seed": 3} | changes
    )
    data = _drawn(recipe)
    return observation(recipe, data, recipe.snr_db[0], slice(None)), data["symbols"]


def score(scorer, detector, dataset, **request):
    return scorer.score(subjects_of(detector)[0], dataset, Request(**request))


def rows_of(errors, vectors=16):
    """Counts whose channels have these symbol errors."""
    index, none = np.arange(len(errors)), np.zeros(len(errors), int)
    columns = {"channel": index, "unit": index, "wrong_vectors": np.minimum(errors, vectors), "symbol_errors": errors}
    return as_rows(columns | {"bit_errors": errors, "uncertified": none, "uncertified_errors": none})


def invented(name, crossing_db, seed=0, kind="detector", uncertified=None, slope=0.5, channels=2048, fading=1):
    """A result on the default set whose curve falls `slope` decades a dB and crosses 1e-3 at `crossing_db`."""
    frozen, chance, counts = catalogue()["rayleigh-64x32-qam16"], np.random.default_rng(seed), {}
    for snr_db in frozen.recipe.snr_db:
        rate = np.minimum(0.5, fading * 10.0 ** (-3 - slope * (snr_db - crossing_db)) * np.ones(2048))
        counts[snr_db] = rows_of(chance.binomial(512, rate))[:channels]
        counts[snr_db]["uncertified"] = uncertified or 0
    dataset = {"name": frozen.name, "digest": frozen.digest, "official": True, "target_ser": 1e-3}
    detector = {"name": name, "spec": name, "kind": kind, "multiplications": 10 ** (20 - crossing_db), "parameters": {}}
    record = {"dataset": dataset | {"recipe": frozen.recipe.as_dict()}, "detector": detector}
    return Result(record | {"command": f"run {name}", "certifies": uncertified is not None}, counts)


def decide(detector, obs, **fields):
    return Qam(len(obs.constellation)).nearest(estimates(detector, obs, **fields))


def ser_and_error(decided, sent):
    """The SER and its standard error, with the channel as the unit."""
    rates = (decided != sent).mean((1, 2))
    return rates.mean(), rates.std(ddof=1) / np.sqrt(len(rates))


def table(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def plugin(folder, body, name="Mine", preamble="", file="mine.py", method="detect"):
    """Write a one-file plug-in whose `method` is `body`, and return its name."""
    lines = "\n".join(f"        {line}" for line in body.strip().splitlines())
    imports = "import os, time, torch, numpy as np\nfrom mimobench import Card, Detector, load_detector\n"
    (folder / file).write_text(f"{imports}{preamble}\nclass {name}(Detector):\n    def {method}(self, obs):\n{lines}\n")
    return f"{folder / file}:{name}"


def copy_package(destination):
    """The package's source, for a test to edit. The weights files are large, and are left out."""
    shutil.copytree(ROOT / "mimobench", destination, ignore=shutil.ignore_patterns("__pycache__", "*.safetensors"))


def build_wheel(folder):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, ROOT], check=True)
    (wheel,) = folder.glob("*.whl")
    return wheel

import gc
import os
from pathlib import Path

import pytest
import torch
from hypothesis import HealthCheck, settings

import mimobench
from mimobench.running.processes import KEEP_MEMORY, ONE_THREAD
from mimobench.scoring.scorer import open_scorer

# Each test has a cache of its own, and all share the compiled kernels.
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "numba"))
# For pytest-xdist's workers and all that they start, as for mimobench's own.
os.environ.update(KEEP_MEMORY | ONE_THREAD)
torch.set_num_threads(1)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries that tests import have millions of objects, which each garbage collection would look through."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ.update(MIMOBENCH_HOME=str(tmp_path_factory.mktemp("home")))
    os.environ.pop("MIMOBENCH_MIRROR", None)


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MIMOBENCH_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("small") / "small.h5"
    return mimobench.generate(output=path, rx=8, tx=4, snr="4,10,12,14,16,18,20", channels=640, vectors=16)


@pytest.fixture(scope="session")
def scorer(_own_cache):
    """Two workers for many tests, since each takes seconds to start."""
    with open_scorer(jobs=2) as opened:
        yield opened


@pytest.fixture(scope="session")
def here(_own_cache):
    """Scores in the test's own process, which is quicker where workers are not the point."""
    with open_scorer(debug=True) as opened:
        yield opened

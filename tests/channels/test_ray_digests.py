"""The 3GPP models give the same bits however, and wherever, they are drawn."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from channel_digests import CASES, GRID, digests
from hypothesis import given
from hypothesis import strategies as st

from mimobench.channels.models import ray_model
from mimobench.channels.models.uma import UMa
from mimobench.channels.models.umi import UMi
from mimobench.channels.rays import links
from mimobench.channels.rays.grid import Grid
from support import ROOT

# Frozen sets rest on these draws. Never change one.
PINNED = {
    "uma": "dc748bed448d282d",
    "uma-nlos": "ab6d5110fbc39e73",
    "uma-raised": "691f912ea762e76a",
    "umi": "870e02e64681ef82",
    "umi-low": "b8834c8cb63c387a",
    "cdl": "50356e1bf113075d",
    "tdl": "969fc79d790699d0",
}
MODELS = st.sampled_from([model for model, _, _ in CASES.values()])
SEEDS = st.integers(0, 2**63 - 1)


def test_the_digests_are_pinned():
    assert digests() == PINNED


def vector_features():
    found = np._core._multiarray_umath
    return " ".join(name for name in found.__cpu_dispatch__ if found.__cpu_features__[name])


@pytest.mark.parametrize(
    "setting",
    [
        pytest.param({"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": vector_features()}, id="no vectors"),
        pytest.param({"NUMBA_DISABLE_JIT": "1"}, id="not compiled"),
    ],
)
@pytest.mark.slow
def test_the_digests_hold_without_vector_instructions_and_without_the_compiler(setting):
    printed = subprocess.check_output([sys.executable, ROOT / "tests/channel_digests.py"], env=os.environ | setting)
    assert dict(map(str.split, printed.decode().splitlines())) == PINNED


@given(MODELS, SEEDS, st.integers(0, 3), st.integers(1, 4), st.sampled_from([Grid(), GRID]))
def test_a_user_does_not_depend_on_the_other_drops_or_the_users_after_it(model, seed, first, users, grid):
    whole = model.response(seed, range(4), 6, 5, grid)
    assert np.array_equal(model.response(seed, range(first, 4), 6, users, grid), whole[first:, ..., :users])


@pytest.mark.parametrize("name", CASES)
def test_neither_batches_nor_threads_change_a_bit(name, monkeypatch):
    model = CASES[name][0]
    whole = model.response(3, range(4), 6, 5, GRID)
    with ThreadPoolExecutor(2) as pool:
        parts = pool.map(lambda drop: model.response(3, range(drop, drop + 1), 6, 5, GRID), range(4))
    assert np.array_equal(np.concatenate(list(parts)), whole)
    monkeypatch.setattr(ray_model, "MAX_LINK_ENTRIES", 16 * whole[0, ..., 0].size)
    assert np.array_equal(model.response(3, range(4), 6, 5, GRID), whole)
    monkeypatch.setattr(links, "_BATCH_BYTES", 1)
    assert np.array_equal(model.response(3, range(4), 6, 5, GRID), whole)


@given(MODELS, SEEDS, st.integers(1, 20).map(lambda half: 2 * half))
def test_every_grid_samples_the_same_rays(model, seed, rx):
    fine = Grid(2 * GRID.symbols, 2 * GRID.subcarriers - 1, GRID.symbol_seconds / 2, GRID.spacing_hz / 2)
    narrow, coarse, dense = (model.response(seed, range(1), rx, 3, grid)[0] for grid in (Grid(), GRID, fine))
    for first, second in ((narrow, coarse[:1, 2:3]), (coarse, dense[::2, ::2])):
        if isinstance(model, UMa | UMi):  # each is scaled on its own grid
            first, second = (H / np.sqrt((np.abs(H) ** 2).mean((0, 1, 2))) for H in (first, second))
        assert np.abs(first - second).max() < 1e-4


@given(st.sampled_from([UMa(speed=30), UMi(polarization="single")]), SEEDS, st.sampled_from([Grid(), GRID]))
def test_an_urban_user_has_unit_energy_on_its_grid(model, seed, grid):
    H = model.response(seed, range(2), 10, 3, grid)
    assert H.dtype == np.complex64 and H.shape == (2, grid.symbols, grid.subcarriers, 10, 3)
    assert (np.abs(H) ** 2).sum(3).mean((1, 2)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("name", ["uma", "cdl", "tdl"])
def test_seeds_streams_drops_and_users_are_uncorrelated(name):
    model = CASES[name][0]
    H = model.response(1, range(41), 2, 51)[..., 0, :]
    others = [model.response(2, range(40), 2, 50), model.response(1, range(40), 2, 50, stream=1)]
    draws = [H[:40, ..., :50], H[1:, ..., :50], H[:40, ..., 1:], *(other[..., 0, :] for other in others)]
    assert np.abs(np.corrcoef([draw.ravel() for draw in draws]) - np.eye(5)).max() < 4 / np.sqrt(2000)


@pytest.mark.parametrize("kind", [UMa, UMi])
@pytest.mark.parametrize(
    "options",
    [
        {"min_distance": 10, "site_distance": 20, "mast_height": 150, "tilt": 90, "carrier": 0.5},
        {"min_distance": 4000, "site_distance": 8000, "user_height": 22.5, "tilt": -90, "carrier": 100, "speed": 300},
        {"mast_height": 1.5, "tilt": 0, "handset": "upright", "min_distance": 10},
    ],
)
def test_the_ends_of_the_ranges_give_finite_channels(kind, options):
    assert np.isfinite(kind(indoor=0.5, **options).response(1, range(8), 4, 128, GRID)).all()


def test_no_drops_give_an_empty_array():
    assert UMa().response(1, range(0), 4, 2).shape == (0, 1, 1, 4, 2)

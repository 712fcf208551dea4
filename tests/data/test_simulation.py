"""TR 38.901 banks, through the real Sionna."""

import json

import numpy as np
import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.channels.rays.grid import Grid
from mimobench.data import simulation
from mimobench.data.bank import open_bank

TINY = {"drops": 2, "users": 3, "array": "2x2", "seed": 5}


@pytest.mark.parametrize("scenario", ["uma", "umi", "rma"])
def test_each_user_has_unit_power_over_the_band_and_fades_across_it(tmp_path, scenario):
    bank = mimobench.simulate(scenario, tmp_path / "bank.h5", subcarriers=4, carrier=2.6, **TINY)
    powers = np.square(np.abs(bank.read(range(8)))).sum(1).reshape(2, 4, 3)
    assert bank.shape == (8, 8, 3) and bank.drops.tolist() == [0] * 4 + [1] * 4
    assert powers.mean(1) == pytest.approx(1, abs=2e-3) and powers.std() > 0.01
    assert bank.provenance["simulation"].items() >= (TINY | {"scenario": scenario, "carrier": 2.6}).items()


def test_the_seed_decides_the_drops(tmp_path):
    digests = [
        mimobench.simulate("umi", tmp_path / "bank.h5", force=True, **TINY | {"seed": seed}).digest
        for seed in (5, 5, 6)
    ]
    assert digests[0] == digests[1] != digests[2]


def test_a_grid_has_unit_power_for_each_user_and_changes_with_time_as_fast_as_they_move(tmp_path):
    options = TINY | {"symbols": 3, "subcarriers": 4, "spacing": 0.36, "symbol_time": 100, "force": True}
    changes = []
    for speed in (0, 3, 6):
        bank = mimobench.simulate("umi", tmp_path / "bank.h5", speed=speed, **options)
        H = bank.read_grid(range(2))
        assert H.shape == (2, 3, 4, 8, 3) and bank.grid == Grid(3, 4, 1e-4, 360e3)
        assert np.square(np.abs(H)).sum(3).mean((1, 2)) == pytest.approx(1, abs=2e-3)
        changes.append(np.sqrt(np.square(np.abs(H[:, 1] - H[:, 0])).sum(2).mean()))
    # No ray turns faster than the greatest Doppler shift, and on average they turn at about 0.7 of it.
    greatest_turn = 2 * np.pi * 6 * 3.5e9 / 3e8 * 1e-4
    assert changes[0] == 0 and 0.3 < changes[2] / greatest_turn < 1
    assert changes[2] == pytest.approx(2 * changes[1], rel=0.05)
    assert simulation.redraw(bank, tmp_path / "again.h5").digest == bank.digest


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"speed": 3}, "add --symbols"),
        ({"symbols": 0}, "--symbols 0 is impossible"),
        ({"symbols": 100}, "give 1 to 32"),
        ({"symbols": 14, "subcarriers": 200}, "give 1 to 146"),
        ({"symbols": 2, "speed": -1}, "--speed -1 is impossible"),
        ({"symbols": 2, "speed": "1,2"}, "one range"),
        ({"symbols": 2, "symbol_time": 0}, "--symbol-time 0 is impossible"),
    ],
)
def test_a_bad_grid_is_refused(tmp_path, options, words):
    with pytest.raises(MimobenchError, match=words):
        mimobench.simulate("uma", tmp_path / "bank.h5", **options)


def test_the_wideband_bank_has_the_stated_conditioning():
    assert 35 < np.median(np.linalg.cond(open_bank("ofdm-uma-64x32").read(range(1024)))) < 65


def test_without_sionna_it_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "can_simulate", lambda: False)
    with pytest.raises(MimobenchError, match="extra 'sionna'"):
        mimobench.simulate("uma", tmp_path / "bank.h5")


@pytest.mark.slow
@pytest.mark.long
def test_the_wideband_sets_twin_has_fresh_matrices_and_its_entry_replays(tmp_path):
    entry = mimobench.submit("mmse", tmp_path / "entry", dataset="ofdm-uma-64x32-qam16", max_vectors=2048, jobs=1)
    (twin,) = json.loads((entry.path / "entry.json").read_text())["twins"]
    assert twin["fresh_matrices"] and twin["points"][0]["bler"] > 0.5 and not entry.flags
    assert list(mimobench.replay(entry.path, jobs=1).values()) == [None]

"""TR 38.901 banks, through the real Sionna."""

import json

import numpy as np
import pytest

import mimobench
from mimobench import MimobenchError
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

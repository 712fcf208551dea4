"""Dead tones, ranges of subcarriers, and the layouts of resource grids."""

import shlex

import numpy as np
import pytest
from scipy.io import savemat

import mimobench
from mimobench import MimobenchError

TONES = {"axes": "drop,subcarrier,rx,user"}
GRID = {"axes": "drop,snapshot,subcarrier,rx,user", "keep_grid": True, "spacing": 0.03, "symbol_time": 35.71}
DEAD = [0, 1, 2, 3, 32, 61, 62, 63]


def gaussian(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.fixture
def imported(tmp_path):
    def bank_of(values, **options):
        np.save(tmp_path / "channels.npy", values)
        return mimobench.import_bank(tmp_path / "channels.npy", tmp_path / "bank.h5", force=True, **options)

    return bank_of


@pytest.fixture(params=[0.015, 0, np.nan], ids=["noise", "zero", "nan"])
def band(request):
    values = gaussian(20, 64, 8, 2)
    values[:, DEAD] *= request.param
    return values


def test_dead_tones_are_named_and_left_out(imported, band, tmp_path):
    bank = imported(band, subcarrier="all", **TONES)
    assert bank.shape == (20 * 56, 8, 2) and "0 to 3, 32, 61 to 63 are dead" in " ".join(bank.provenance["notes"])
    dataset = mimobench.generate(output=tmp_path / "set.h5", channel=bank.path, snr=30, vectors=1)
    assert mimobench.evaluate("mmse", dataset, debug=True)[0].points[0].ser == 0


def test_the_default_is_the_first_live_tone_and_a_dead_one_is_refused(imported, band):
    assert np.allclose(imported(band, normalize="none", **TONES).read(range(20)), band[:, 4])
    with pytest.raises(MimobenchError, match=r"no channel.*take another, as 4"):
        imported(band, subcarrier=32, **TONES)


def test_a_range_includes_its_end(imported, band):
    bank = imported(band, subcarrier="30:33", normalize="none", **TONES)
    assert np.allclose(bank.read(range(3)), band[0, [30, 31, 33]]) and bank.provenance["subcarrier"] == "30:33"


@pytest.mark.parametrize("pick", ["5:70", "9:5", "1:2:3", "-1"])
def test_a_range_that_cannot_be(imported, pick):
    with pytest.raises(MimobenchError, match="--subcarrier"):
        imported(gaussian(2, 64, 4, 2), subcarrier=pick, **TONES)


def test_the_fading_between_tones_stays_by_default(imported):
    values = gaussian(8, 1, 4, 2) * np.array([1, 0.3])[:, None, None]
    powers = np.abs(imported(values, subcarrier="all", **TONES).read(range(2))) ** 2
    assert powers[1] / powers[0] == pytest.approx(0.09, rel=1e-4)


def test_a_grid_keeps_its_spacing_across_a_dc_null(imported):
    whole = gaussian(4, 1, 1, 4, 2) * np.exp(0.05j * np.arange(52))[:, None, None] * np.ones((14, 1, 1, 1))
    values = whole.copy()
    values[:, :, [0, 1, 26, 50, 51]] = 0
    bank = imported(values, normalize="none", **GRID)
    assert np.allclose(bank.read_grid(range(4)), whole[:, :, 2:50], rtol=2e-3)
    values[:, :, 20:30] = 0
    with pytest.raises(MimobenchError, match=r"gap of 10 tones.*FIRST:LAST"):
        imported(values, **GRID)
    assert imported(values, subcarrier="30:51", **GRID).grid.subcarriers == 20


def test_the_printed_condition_numbers_are_of_all_the_drops(imported):
    values = gaussian(40, 14, 48, 4, 2)
    values[:4, ..., 1] = values[:4, ..., 0] + 1e-2 * values[:4, ..., 1]
    _, median, highest = imported(values, **GRID).provenance["condition_number"]
    assert median < 3 and highest > 100


def test_show_knows_the_5g_toolboxs_order_and_offers_the_grid(tmp_path):
    savemat(tmp_path / "grid.mat", {"H": gaussian(120, 14, 4, 2)})
    commands = [
        shlex.split(line) for line in mimobench.describe_file(tmp_path / "grid.mat").splitlines() if "--var" in line
    ]
    assert "subcarrier,snapshot,rx,user" in commands[0] and {"subcarrier,snapshot,rx,user", "--keep-grid"} <= {
        *commands[1]
    }


def test_slots_from_a_flat_bank_get_a_notice(imported, tmp_path, caplog):
    bank = imported(gaussian(2, 1, 4, 2), **TONES)
    mimobench.generate(output=tmp_path / "set.h5", channel=bank.path, slots=2, prbs=1, snr=10)
    assert "holds for a whole slot" in caplog.text

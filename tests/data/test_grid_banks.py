"""Banks with time and frequency axes."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mimobench
from mimobench import MimobenchError
from mimobench.channels.rays.grid import Grid
from mimobench.data import bank as banks
from mimobench.data.bank import open_bank
from support import FIXTURES

GRID = {"axes": "drop,snapshot,subcarrier,rx,user", "keep_grid": True, "spacing": 0.03, "symbol_time": 250}
AXES = GRID["axes"].split(",")


def channels(*shape):
    chance = np.random.default_rng(1)
    return (chance.normal(size=shape) + 1j * chance.normal(size=shape)) * np.arange(1, shape[-1] + 1)


def levelled(H):
    return H / np.sqrt(np.square(np.abs(H)).sum(3, keepdims=True).mean((1, 2), keepdims=True))


def imported(folder, H, **options):
    np.save(folder / "x.npy", H)
    return mimobench.import_bank(folder / "x.npy", folder / "bank.h5", force=True, **GRID | options)


@given(st.permutations(range(5)), st.integers(1, 3), st.integers(2, 5))
def test_an_import_keeps_the_grid_whatever_the_order_of_its_axes(tmp_path, order, symbols, subcarriers):
    H = channels(3, symbols, subcarriers, 4, 2)
    bank = imported(tmp_path, H.transpose(order), axes=",".join(AXES[axis] for axis in order))
    assert bank.grid == Grid(symbols, subcarriers, 250e-6, 30e3) and bank.shape == (3, 4, 2)
    assert bank.read_grid(range(1, 3)) == pytest.approx(levelled(H)[1:], abs=1e-6)


def test_groups_of_users_and_a_split_keep_their_drops(tmp_path):
    H = channels(4, 2, 3, 4, 4)
    bank = imported(tmp_path, H, users=2, role="test", test_fraction=0.25, normalize="none")
    assert bank.drops.tolist() == [3, 3]
    assert bank.read_grid(range(2)) == pytest.approx(np.stack([H[3, ..., :2], H[3, ..., 2:]]), rel=1e-6)


def test_a_narrowband_set_takes_one_matrix_a_drop_at_its_true_snr(tmp_path):
    H = channels(5, 2, 4, 4, 2)
    H[:, 0, 2] *= 0.3
    bank = imported(tmp_path, H)
    dataset = mimobench.generate(output=tmp_path / "set.h5", channel=bank.path, snr="10", vectors=1)
    block = dataset.block(0)
    assert block["H"] == pytest.approx(levelled(H)[:, 0, 2], abs=1e-6) and block["drop"].tolist() == list(range(5))
    received = np.square(np.abs(block["H"])).sum(2).mean()
    assert received / dataset.recipe.noise_var[0] == pytest.approx(10, rel=1e-4)


def test_training_takes_the_same_matrices_at_unit_power(tmp_path):
    H = np.repeat(channels(1, 2, 4, 4, 2), 3, 0) * np.exp(1j * np.arange(3)).reshape(3, 1, 1, 1, 1)
    H[:, 0, 2] *= 0.3
    data = mimobench.training_data(channel=imported(tmp_path, H).path, snr="10:12")
    assert next(iter(data))["H"].abs().square().mean().item() == pytest.approx(1 / 4, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spacing": None}, "add --spacing"),
        ({"symbol_time": None}, "add --symbol-time"),
        ({"spacing": 30e3}, "give the MHz"),
        ({"symbol_time": float("nan")}, "--symbol-time nan is impossible"),
        ({"keep_grid": False}, "add --keep-grid"),
        ({"subcarrier": 1}, "drop --subcarrier"),
        ({"normalize": "matrix"}, "--normalize"),
        ({"axes": "drop,drop,drop,rx,user"}, "one subcarrier and snapshot"),
    ],
)
def test_bad_options_leave_no_bank(tmp_path, options, words):
    with pytest.raises(MimobenchError, match=words):
        imported(tmp_path, channels(2, 2, 3, 4, 2), **options)
    assert not (tmp_path / "bank.h5").exists()


def test_an_empty_snapshot_is_not_closed_up(tmp_path):
    H = channels(2, 3, 3, 4, 2)
    H[:, 1] = 0
    with pytest.raises(MimobenchError, match="no gaps"):
        imported(tmp_path, H, skip_bad=True)


def test_reads_out_of_range_too_large_or_with_no_grid_are_refused(tmp_path, monkeypatch):
    bank = imported(tmp_path, channels(3, 2, 3, 4, 2))
    for drops in (range(4), range(-1, 2), range(0, 3, 2)):
        with pytest.raises(MimobenchError, match="consecutive drops below 3"):
            bank.read_grid(drops)
    with pytest.raises(MimobenchError, match="no time and frequency axes"):
        open_bank(FIXTURES / "stored-v1/bank.h5").read_grid(range(1))
    monkeypatch.setattr(banks, "MAX_READ_BYTES", 1000)
    with pytest.raises(MimobenchError, match="read fewer"):
        bank.read_grid(range(3))


@pytest.mark.parametrize("change", [{"spacing_hz": 15e3}, {"symbol_seconds": -1.0}, {"symbol_seconds": "soon"}])
def test_a_changed_spacing_is_damage(tmp_path, change):
    path = imported(tmp_path, channels(2, 2, 3, 4, 2)).path
    with h5py.File(path, "r+") as file:
        file.attrs.update(change)
    with pytest.raises(MimobenchError, match="is damaged"):
        open_bank(path)


@pytest.mark.parametrize("shape", [(2, 1024, 1024, 64, 2), (2, 6, 4, 2), (2, 2, 3, 0, 2)])
def test_an_impossible_shape_is_refused_before_it_is_read(tmp_path, shape):
    path = imported(tmp_path, channels(2, 2, 3, 4, 2)).path
    with h5py.File(path, "r+") as file:
        del file["H"]
        file.create_dataset("H", shape, banks.COMPLEX_PAIR)
    with pytest.raises(MimobenchError, match="is damaged"):
        open_bank(path)


@pytest.mark.parametrize(("options", "version"), [({}, 2), (dict.fromkeys(["keep_grid", "spacing", "symbol_time"]), 1)])
def test_only_a_bank_with_a_grid_has_version_2(tmp_path, options, version):
    with h5py.File(imported(tmp_path, channels(2, 2, 3, 4, 2), **options).path) as file:
        assert file.attrs["format_version"] == version

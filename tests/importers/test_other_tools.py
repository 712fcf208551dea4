"""Files as Sionna, DeepMIMO, MMNet, NumPy and old MATLAB leave them, against independent reads."""

import pickle
import shlex
import subprocess
import sys
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from click.testing import CliRunner

import mimobench
from mimobench import MimobenchError
from mimobench.cli import cli
from mimobench.data.bank import open_bank
from support import FIXTURES

INPUTS = FIXTURES / "inputs"


def load(name):
    with warnings.catch_warnings(action="ignore"):
        return np.load(INPUTS / name) if name.endswith("npy") else scipy.io.loadmat(INPUTS / name, simplify_cells=True)


def mmnet():
    with h5py.File(INPUTS / "mmnet_form.h5") as file:
        return (file["H_r"][0, 0] + 1j * file["H_i"][0, 0]).transpose(2, 0, 1)


def unblocked():
    users = load("deepmimo_blocked.npy")[:, 0, :, 0]
    return users[np.abs(users).sum(1) > 0][: 14 * 16].reshape(14, 16, 32).mT


def base_station(index):
    users = load("deepmimo_v2_2bs.mat")["DeepMIMO_dataset"][index]["user"]
    return np.stack([user["channel"][:, 0] for user in users], 1)[None]


EXPECTED = {
    "blank_char.mat": lambda: load("blank_char.mat")["H"].transpose(2, 0, 1),
    "deepmimo_blocked.npy": unblocked,
    "deepmimo_v2_2bs.mat": lambda: base_station(0),
    "mmnet_form.h5": mmnet,
    "one_matrix.npy": lambda: load("one_matrix.npy")[None],
    "parts_last.npy": lambda: load("parts_last.npy")[:, 0] @ [1, 1j],
    "python2.npy": lambda: (load("python2.npy") @ [1, 1j]).T[None],
    "real_matrix.csv": lambda: np.loadtxt(INPUTS / "real_matrix.csv", delimiter=",")[None],
    "samples_first.mat": lambda: load("samples_first.mat")["H1"],
    "sionna_h_freq.npy": lambda: load("sionna_h_freq.npy")[:, 0, :, 0, :, 0, 0],
    "sionna_two_antenna_users.npy": lambda: load("sionna_two_antenna_users.npy").reshape(6, 8, 6),
    "v4.mat": lambda: load("v4.mat")["H"][None],
}


def imported(source, folder, **options):
    return mimobench.import_bank(source, folder / "bank.h5", normalize="none", force=True, **options)


def assert_holds(bank, expected):
    assert bank.shape == expected.shape
    np.testing.assert_allclose(bank.read(range(len(expected))), expected, rtol=1e-6)


def suggestions(path):
    """(the shape that is promised, the command's words)"""
    lines = mimobench.describe_file(path).partition("then run:\n")[2].splitlines()
    return [(shape, shlex.split(command)[1:]) for shape, command in zip(lines[::2], lines[1::2], strict=True)]


def test_every_input_is_covered():
    assert {path.name for path in INPUTS.iterdir()} == {*EXPECTED, "tensor.pt", "pools", "text", "llrs"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "path",
    [
        *(INPUTS / name for name in EXPECTED),
        *sorted([*INPUTS.glob("pools/*"), *INPUTS.glob("text/*"), *FIXTURES.glob("quadriga/[a-hj]_*")]),
    ],
    ids=lambda path: path.name,
)
def test_each_suggested_command_gives_what_it_promises(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    found = suggestions(path)
    assert found
    for promise, words in reversed(found):
        assert CliRunner().invoke(cli, [*words, "--normalize", "none", "--force"]).exit_code == 0
        assert "# {} of {} x {}".format(*open_bank("bank.h5").shape) in promise
    if path.name in EXPECTED:
        assert_holds(open_bank("bank.h5"), EXPECTED[path.name]())


def test_the_kept_subcarrier_and_snapshot_are_named(tmp_path):
    axes = "drop,rx,rx,user,user,snapshot,subcarrier"
    bank = imported(INPUTS / "sionna_h_freq.npy", tmp_path, axes=axes, subcarrier=3)
    assert_holds(bank, load("sionna_h_freq.npy")[:, 0, :, 0, :, 0, 3])
    assert "kept subcarrier 3 of 5" in str(bank.provenance["notes"]) and "kept snapshot 0 of 3" in str(bank.provenance)


def test_a_pool_with_repeated_axes_is_cut_between_a_users_antennas(tmp_path, monkeypatch):
    monkeypatch.setattr("mimobench.importers.matrices._PIECE_ENTRIES", 1)
    users = np.random.default_rng(0).normal(size=(7, 3, 8, 2)).view(complex)[..., 0]
    users[2, 1] = 0
    np.save(tmp_path / "x.npy", users)
    bank = imported(tmp_path / "x.npy", tmp_path, axes="user,user,rx", users=4, skip_bad=True)
    assert_holds(bank, np.delete(users.reshape(21, 8), 7, 0).reshape(5, 4, 8).mT)


def test_blocked_users_go_before_grouping_within_a_drop_too(tmp_path):
    H = np.random.default_rng(0).normal(size=(3, 4, 5, 2)).view(complex)[..., 0]
    H[0, :, 1], H[1, :, :4], H[2, 0, :2] = 0, 0, np.nan
    np.save(tmp_path / "x.npy", H)
    bank = imported(tmp_path / "x.npy", tmp_path, axes="drop,rx,user", users=2, skip_bad=True)
    assert_holds(bank, np.stack([H[0][:, [0, 2]], H[0][:, 3:], H[2][:, 2:4]]))
    assert bank.drops.tolist() == [0, 0, 2]


def test_one_base_station_or_one_cell_can_be_picked(tmp_path):
    path, axes = INPUTS / "deepmimo_v2_2bs.mat", "user,rx,subcarrier"
    for var in ("DeepMIMO_dataset{2}", "DeepMIMO_dataset{1,2}.user.channel"):
        assert_holds(imported(path, tmp_path, var=var, axes=axes), base_station(1))
    assert_holds(
        imported(path, tmp_path, var="DeepMIMO_dataset{2}.user{3}.channel", axes=axes), base_station(1)[..., 2:3]
    )
    with pytest.raises(MimobenchError, match="count them from 1"):
        imported(path, tmp_path, var="DeepMIMO_dataset{0}", axes=axes)


def test_a_cell_of_mixed_things_lists_each(tmp_path):
    cell = np.empty((1, 3), object)
    cell[0] = ["a note", {"seed": 1.0}, None]
    cell[0, 2] = load("one_matrix.npy")
    scipy.io.savemat(tmp_path / "x.mat", {"run": cell})
    assert "--var 'run{3}'" in mimobench.describe_file(tmp_path / "x.mat")
    assert_holds(imported(tmp_path / "x.mat", tmp_path, var="run{3}", axes="rx,user"), cell[0, 2][None])


def test_one_odd_variable_blocks_no_other(tmp_path):
    H = load("one_matrix.npy")
    np.savez(tmp_path / "x.npz", settings=np.array({}, object), H=H)
    scipy.io.savemat(tmp_path / "x.mat", {"bad": np.ones((3, 7)), "H": H})
    content = (tmp_path / "x.mat").read_bytes()
    (tmp_path / "x.mat").write_bytes(content.replace(b"\3\0\0\0\7\0\0\0", b"\3\0\0\0\7\0\0\1"))
    for name in ("x.npz", "x.mat"):
        bank = imported(tmp_path / name, tmp_path, axes="rx,user")
        assert_holds(bank, H[None])
        assert "passed over" in str(bank.provenance["notes"])


def test_files_of_one_drop_or_one_user_are_joined(tmp_path):
    H = np.random.default_rng(0).normal(size=(3, 8, 4, 2)).view(complex)[..., 0]
    for index in range(3):
        scipy.io.savemat(tmp_path / f"drop{index}.mat", {"H": H[index]})
        np.save(tmp_path / f"user{index}.npy", H[:, :, index])
    assert_holds(imported(tmp_path / "drop?.mat", tmp_path, axes="rx,user"), H)
    assert_holds(imported(sorted(tmp_path.glob("user*")), tmp_path, axes="drop,rx"), H[:, :, :3])
    assert_holds(imported(tmp_path / "drop?.mat", tmp_path, axes="rx,user", join="user"), np.hstack(H)[None])
    scipy.io.savemat(tmp_path / "drop3.mat", {"H": H[0, :6]})
    with pytest.raises(MimobenchError, match=r"drop3\.mat has 6 along rx"):
        imported(tmp_path / "drop?.mat", tmp_path, axes="rx,user")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("protocol", range(6))
def test_a_pickle_is_named_and_never_loaded(tmp_path, protocol):
    (tmp_path / "x.dat").write_bytes(pickle.dumps({"H": np.ones(3), "trap": Trap(tmp_path / "sprung")}, protocol))
    with pytest.raises(MimobenchError, match="Python pickle"):
        mimobench.describe_file(tmp_path / "x.dat")
    assert not (tmp_path / "sprung").exists()


def test_the_line_that_converts_a_torch_file_works(tmp_path):
    torch.save(torch.ones(2), tmp_path / "old.pt", _use_new_zipfile_serialization=False)
    for path in (tmp_path / "old.pt", INPUTS / "tensor.pt"):
        with pytest.raises(MimobenchError, match="PyTorch file") as refusal:
            mimobench.describe_file(path)
    subprocess.run(
        [sys.executable, *shlex.split(str(refusal.value).partition("with: python")[2])], cwd=tmp_path, check=True
    )
    assert np.array_equal(np.load(tmp_path / "channels.npy"), torch.load(path, weights_only=True).numpy())


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    np.save(tmp_path / "x.npy", load("one_matrix.npy"))
    mimobench.import_bank("~/x.npy", "~/bank.h5", axes="rx,user")
    mimobench.generate(output="~/set.h5", channel="~/bank.h5", tx=2, snr=10)
    assert mimobench.open_dataset("~/set.h5").recipe.tx == 2 and (tmp_path / "set.h5").exists()

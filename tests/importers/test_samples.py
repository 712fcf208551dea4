import hashlib
import shlex

import h5py
import numpy as np
import pytest

import mimobench
from mimobench import MimobenchError
from support import FIXTURES, run

SAMPLES = FIXTURES / "quadriga"
EXPECTED = dict(np.load(SAMPLES / "expected.npz"))
PLAIN = {"axes": "rx,user,drop"}
READABLE = {
    "a_array_single_with_metadata_v7.mat": {},
    "a_array_v6.mat": PLAIN,
    "a_array_v7.mat": PLAIN,
    "a_one_drop_v7.mat": {"axes": "rx,user"},
    "b_octave_hdf5.h5": PLAIN,
    "b_octave_text.mat": PLAIN,
    "c_cells_one_snapshot_v7.mat": {},
    "c_struct_array_v7.mat": {},
    "d_fr_array_v7.mat": {"axes": "rx,user,subcarrier,snapshot,drop"},
    "d_fr_cell_v7.mat": {"axes": "rx,subcarrier,snapshot"},
    "d_fr_one_drop_v7.mat": {"axes": "rx,user,subcarrier,snapshot"},
    "e_mat_save_one_drop_v6.mat": {},
    "e_quadriga_lib.h5": {},
    "f_real_imag_v7.mat": PLAIN,
    "g_downlink_v7.mat": {"axes": "user,rx,drop"},
    "h_array_v73.mat": PLAIN,
    "h_struct_array_v73.mat": {},
    "i_save_objects_one_drop_v7.mat": {},
    "j_langevin_bank_v7.mat": {"axes": "subcarrier,rx,user", "users": 4},
    "j_mmnet_array.npy": {"axes": "drop,rx,user"},
    "j_mmnet_channel_sequences.hdf5": {"axes": "snapshot,subcarrier,rx,user,drop"},
    "j_user_pool_v73.mat": {"axes": "user,rx", "users": 4},
}


def imported(tmp_path, name, **options):
    return mimobench.import_bank(SAMPLES / name, tmp_path / "bank.h5", **{"normalize": "none", "force": True} | options)


def assert_holds(bank, expected):
    with h5py.File(bank.path) as file:
        assert file["H"].shape == expected.shape
        assert (np.linalg.norm(file["H"][()] - expected, axis=1) < 1e-6 * np.linalg.norm(expected, axis=1)).all()


def test_every_sample_is_covered():
    assert {key for key in EXPECTED if "." in key} == set(READABLE)


@pytest.mark.parametrize("name", READABLE)
def test_sample_imports_whatever_its_name(tmp_path, name):
    disguised = tmp_path / "export.dat"
    disguised.write_bytes((SAMPLES / name).read_bytes())
    bank = imported(tmp_path, disguised, **READABLE[name])
    assert_holds(bank, EXPECTED[name])
    assert bank.provenance["source_sha256"] == hashlib.sha256(disguised.read_bytes()).hexdigest()
    assert "mimobench import" in mimobench.describe_file(disguised)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("d_fr_cell_v7.mat", {"axes": "user,rx,subcarrier,snapshot"}),
        ("d_fr_cell_v7.mat", {"axes": "user,drop,rx,subcarrier,snapshot", "var": "H_fr"}),
        ("c_struct_array_v7.mat", {"axes": "user,drop", "var": "channels"}),
        ("c_struct_array_v7.mat", {"axes": "rx,path,snapshot", "var": "channels.coeff"}),
        ("h_struct_array_v73.mat", {"axes": "rx,path", "var": "channels/coeff"}),
        ("a_one_drop_v7.mat", PLAIN),
        ("f_real_imag_v7.mat", {"var": "H_real,H_imag", **PLAIN}),
        ("f_real_imag_v7.mat", {"var": "H_real", **PLAIN}),
        ("b_octave_hdf5.h5", {"var": "H/value", **PLAIN}),
    ],
)
def test_other_ways_to_say_the_same(tmp_path, name, options):
    assert_holds(imported(tmp_path, name, **options), EXPECTED[name])


@pytest.mark.parametrize("name", ["d_fr_array_v7.mat", "d_fr_cell_v7.mat", "j_mmnet_channel_sequences.hdf5"])
def test_subcarrier_and_snapshot_are_picked_not_summed(tmp_path, name):
    assert_holds(
        imported(tmp_path, name, subcarrier=4, snapshot=2, **READABLE[name]), EXPECTED["H_subcarriers"][:, 2, 4]
    )
    with pytest.raises(MimobenchError, match="--subcarrier 6 is out of range"):
        imported(tmp_path, name, subcarrier=6, **READABLE[name])


def test_matrices_of_one_drop_stay_one_unit(tmp_path):
    bank = imported(tmp_path, "c_struct_array_v7.mat", snapshot="all")
    assert_holds(bank, EXPECTED["H_snapshots"].reshape(15, 8, 4))
    assert bank.drops.tolist() == np.repeat(range(5), 3).tolist()
    halves = imported(tmp_path, "c_struct_array_v7.mat", users=2)
    assert_holds(halves, EXPECTED["H"].reshape(5, 8, 2, 2).transpose(0, 2, 1, 3).reshape(10, 8, 2))
    assert halves.drops.tolist() == np.repeat(range(5), 2).tolist()
    split = {
        role: imported(tmp_path, "c_struct_array_v7.mat", snapshot="all", role=role, test_fraction=0.4)
        for role in ("train", "test")
    }
    assert (set(split["train"].drops), set(split["test"].drops)) == ({0, 1, 2}, {3, 4})


@pytest.mark.parametrize(
    "name", ["a_array_v7.mat", "g_downlink_v7.mat", "d_fr_cell_v7.mat", "j_langevin_bank_v7.mat", "j_mmnet_array.npy"]
)
def test_an_ambiguous_file_names_the_flag(tmp_path, name):
    with pytest.raises(MimobenchError, match="--axes"):
        imported(tmp_path, name)


@pytest.mark.parametrize("name", ["i_save_objects_hdf5_failed.h5", "i_save_objects_text_failed.mat"])
def test_a_failed_save_is_refused_with_the_remedy(tmp_path, name):
    with pytest.raises(MimobenchError, match="mat_save"):
        imported(tmp_path, name)


def test_normalisations(tmp_path):
    H = EXPECTED["H"]
    assert_holds(
        imported(tmp_path, "a_array_v7.mat", normalize="user", **PLAIN), H / np.linalg.norm(H, axis=1, keepdims=True)
    )
    by_matrix = 2 * H / np.linalg.norm(H, axis=(1, 2), keepdims=True)
    assert_holds(imported(tmp_path, "a_array_v7.mat", normalize="matrix", **PLAIN), by_matrix)
    assert imported(tmp_path, "a_array_v7.mat", **PLAIN).mean_power == pytest.approx(
        np.mean(np.abs(H) ** 2), rel=1e-5, abs=0
    )


def test_the_suggested_command_runs_and_reports(tmp_path):
    shown = run("import", SAMPLES / "h_array_v73.mat", "--show").stdout
    assert "8 x 4 x 5, complex" in shown and "MATLAB's order" in shown
    finished = run(*shlex.split(shown.splitlines()[-1])[1:], cwd=tmp_path)
    assert "power spread" in finished.stdout and "condition number" in finished.stdout
    with h5py.File(tmp_path / "bank.h5") as file:
        assert "3GPP_3D_UMa_NLOS" in file.attrs["provenance"]

"""Every layout in every container, written by Octave, hdf5storage, h5py and NumPy."""

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io

import mimobench
from support import FIXTURES, octave

SAMPLES = FIXTURES / "quadriga"
EXPECTED = dict(np.load(SAMPLES / "expected.npz"))
LAYOUTS = {
    "a_array_single_with_metadata_v7.mat": {},
    "a_one_drop_v7.mat": {"axes": "rx,user"},
    "c_cells_one_snapshot_v7.mat": {},
    "c_struct_array_v7.mat": {},
    "d_fr_array_v7.mat": {"axes": "rx,user,subcarrier,snapshot,drop"},
    "d_fr_cell_v7.mat": {"axes": "rx,subcarrier,snapshot"},
    "e_mat_save_one_drop_v6.mat": {},
    "f_real_imag_v7.mat": {"axes": "rx,user,drop"},
    "g_downlink_v7.mat": {"axes": "user,rx,drop"},
    "j_langevin_bank_v7.mat": {"axes": "subcarrier,rx,user", "users": 4},
}
OCTAVE_FORMATS = ("-text", "-hdf5", "-v6")


def assert_imports(path, expected, **options):
    bank = mimobench.import_bank(path, path.with_name("bank.h5"), normalize="none", force=True, **options)
    values = bank.read(range(bank.shape[0]))
    assert values.shape == expected.shape
    assert (np.linalg.norm(values - expected, axis=1) < 1e-6 * np.linalg.norm(expected, axis=1)).all()


def variables(name):
    return {key: value for key, value in scipy.io.loadmat(SAMPLES / name).items() if not key.startswith("__")}


@pytest.fixture(scope="module")
def resaved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("octave")
    # Octave 7 cannot write single-precision complex arrays to HDF5.
    lines = ["function v = widened(v), if isa(v, 'single'), v = double(v); end, end"]
    lines += [
        f"s = structfun(@widened, load('{SAMPLES / name}'), 'UniformOutput', false); "
        f"save('{kind}', '{name}{kind}', '-struct', 's');"
        for name in LAYOUTS
        for kind in OCTAVE_FORMATS
    ]
    lines.append(f"load('{SAMPLES}/c_struct_array_v7.mat'); ragged = channels;")
    lines.append("for drop = 1:5, drops{drop} = channels(:, drop); end")
    lines.append("ragged(2, 3).coeff = sum(ragged(2, 3).coeff, 3);")
    lines += [f"save('{kind}', '{name}{kind}', '{name}');" for name in ("drops", "ragged") for kind in OCTAVE_FORMATS]
    octave("\n".join(lines), folder)
    return folder


@pytest.mark.parametrize("kind", OCTAVE_FORMATS)
@pytest.mark.parametrize("name", LAYOUTS)
def test_octave_containers(resaved, name, kind):
    assert_imports(resaved / f"{name}{kind}", EXPECTED[name], **LAYOUTS[name])


@pytest.mark.parametrize("kind", OCTAVE_FORMATS)
@pytest.mark.parametrize("name", ["drops", "ragged"])
def test_a_cell_of_struct_arrays_and_users_with_fewer_paths(resaved, name, kind):
    assert_imports(resaved / f"{name}{kind}", EXPECTED["H"])


@pytest.mark.parametrize("name", LAYOUTS)
def test_mat_v73(tmp_path, name):
    hdf5storage.savemat(str(tmp_path / "x.mat"), variables(name), store_python_metadata=False)
    assert_imports(tmp_path / "x.mat", EXPECTED[name], **LAYOUTS[name])


@pytest.mark.parametrize(
    "name", [name for name in LAYOUTS if name[0] in "fgj" or "fr_array" in name or "one_drop_v7" in name]
)
def test_plain_hdf5_and_npz(tmp_path, name):
    arrays = variables(name)
    np.savez_compressed(tmp_path / "x.npz", **arrays)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_group("run").update(arrays)
    for path in ("x.npz", "x.h5"):
        assert_imports(tmp_path / path, EXPECTED[name], **LAYOUTS[name])


def test_quadriga_lib_with_snapshots(tmp_path):
    links = variables("c_struct_array_v7.mat")["channels"]["coeff"]
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.update(ChannelDims=[4, 5, 1, 1], Order=np.arange(1, 21))
        for number, coeff in enumerate(links.ravel("F"), 1):
            for snapshot, values in enumerate(coeff.T):
                file.create_group(f"channel_{number}/Snap_{snapshot}").update(
                    coeff_re=values.real, coeff_im=values.imag
                )
    assert_imports(tmp_path / "x.h5", EXPECTED["H_snapshots"][:, 2], snapshot=2)


def test_a_cell_of_matrices_and_one_with_drops_down_its_rows(tmp_path):
    H, cells, columns = EXPECTED["H"], np.empty((1, 5), object), np.empty((5, 4), object)
    for drop, user in np.ndindex(5, 4):
        cells[0, drop], columns[drop, user] = H[drop].T, H[drop, :, user, None]
    scipy.io.savemat(tmp_path / "x.mat", {"cells": cells, "columns": columns})
    assert_imports(tmp_path / "x.mat", H, var="cells", axes="user,rx")
    assert_imports(tmp_path / "x.mat", H, var="columns", axes="drop,user")
    with pytest.raises(mimobench.MimobenchError, match="choose one with --var"):
        assert_imports(tmp_path / "x.mat", H)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_octave_text_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "x.mat").write_text((SAMPLES / "b_octave_text.mat").read_text(), encoding, newline="\r\n")
    assert_imports(tmp_path / "x.mat", EXPECTED["H"], axes="rx,user,drop")

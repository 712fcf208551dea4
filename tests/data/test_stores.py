import json
import shutil
import subprocess
import time

import h5py
import numpy as np
import pytest
import scipy.io
import torch
import zarr

import mimobench
from mimobench import MimobenchError
from mimobench.data.stores import mat_store
from support import COMMAND, assert_one_line_error, run, whole

OPTIONS = {"rx": 5, "tx": 3, "snr": "5,9", "channels": 150, "vectors": 7, "csi_snr": 20}
SUFFIXES = [".h5", ".zarr", ".mat"]


def make(folder, suffix, **options):
    dataset = mimobench.generate(output=folder / f"set{suffix}", **OPTIONS | options)
    dataset.close()
    return dataset


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_other_libraries_read_the_same_arrays(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(mat_store, "_WINDOW_BYTES", 12_000)
    dataset = make(tmp_path, suffix)
    file = {".h5": h5py.File, ".zarr": zarr.open_group, ".mat": scipy.io.loadmat}[suffix](dataset.path)
    for name, values in whole(dataset.recipe).items():
        assert file[name].dtype == values.dtype and np.array_equal(file[name][...], values)
    recipe = file["recipe"][0] if suffix == ".mat" else file.attrs["recipe"]
    assert json.loads(recipe)["csi_snr_db"] == 20
    dataset.verify()


def test_hdf5_complex_numbers_are_the_portable_compound(small):
    with h5py.File(small.path) as file:
        kind = file["H"].id.get_type()
        assert [kind.get_member_name(index) for index in range(kind.get_nmembers())] == [b"r", b"i"]


@pytest.mark.parametrize(("suffix", "workers"), [(".h5", 2), (".zarr", 0), (".mat", 0)])
def test_works_as_a_torch_dataset(tmp_path, suffix, workers):
    dataset = make(tmp_path, suffix)
    batches = list(torch.utils.data.DataLoader(dataset, batch_size=100, num_workers=workers))
    expected = whole(dataset.recipe)
    assert np.array_equal(torch.cat([batch["y"] for batch in batches]).transpose(0, 1), expected["y"])
    assert np.array_equal(dataset[-1]["symbols"], expected["symbols"][-1])


@pytest.mark.slow
@pytest.mark.long
def test_a_missing_zarr_chunk_is_noticed(tmp_path):
    dataset = make(tmp_path, ".zarr")
    shutil.rmtree(dataset.path / "y" / "c" / "0" / "1")
    with pytest.raises(MimobenchError, match="channels 64 to 127 are missing"):
        mimobench.open_dataset(dataset.path)[70]
    assert_one_line_error(run("evaluate", "--detector", "zf", "--dataset", dataset.path), "damaged")


def test_a_missing_hdf5_chunk_is_noticed(tmp_path):
    dataset = make(tmp_path, ".h5")
    with h5py.File(dataset.path, "r+") as file:
        values, chunks = file["H"][()], file["H"].chunks
        del file["H"]
        file.create_dataset("H", values.shape, values.dtype, chunks=chunks)[:128] = values[:128]
    with pytest.raises(MimobenchError, match="channels 128 to 149 are missing"):
        mimobench.verify(dataset.path)


@pytest.mark.parametrize("suffix", [".h5", ".mat"])
@pytest.mark.parametrize("share", [0.0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(tmp_path, suffix, share):
    path = make(tmp_path, suffix).path
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(MimobenchError, match=r"damaged|not a mimobench dataset"):
        mimobench.verify(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "upgrade mimobench"),
        ({"format": "other"}, "not a mimobench dataset"),
        ({"digest": "0" * 64}, "do not match its digest"),
        ({"recipe": "{"}, "damaged"),
        ({"recipe": '{"channels": 9999999}'}, "shape"),
    ],
)
def test_bad_attributes_are_refused(tmp_path, change, message):
    path = make(tmp_path, ".h5").path
    with h5py.File(path, "r+") as file:
        file.attrs.update(change)
    with pytest.raises(MimobenchError, match=message):
        mimobench.open_dataset(path)


def test_an_official_name_needs_the_official_digest(tmp_path):
    path = make(tmp_path, ".h5").path
    with h5py.File(path, "r+") as file:
        file.attrs["name"] = "rayleigh-64x32-qam16"
    dataset = mimobench.open_dataset(path)
    assert (dataset.official, dataset.name) == (False, "unofficial-rayleigh-64x32-qam16")
    with pytest.raises(MimobenchError, match="get the real one"):
        mimobench.verify(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nothing_is_overwritten_without_force(tmp_path, suffix):
    first = make(tmp_path, suffix)
    with pytest.raises(MimobenchError, match="--force"):
        make(tmp_path, suffix, seed=2)
    assert mimobench.open_dataset(first.path).digest == first.digest
    assert make(tmp_path, suffix, seed=2, force=True).digest != first.digest
    assert [path.name for path in tmp_path.iterdir()] == [first.path.name]


def test_force_spares_a_folder_of_other_files(tmp_path):
    (tmp_path / "set.zarr").mkdir()
    with pytest.raises(MimobenchError, match="did not write"):
        make(tmp_path, ".zarr", force=True)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_write_is_one_line_and_leaves_nothing(tmp_path, suffix):
    resource = pytest.importorskip("resource")

    def small_quota():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    finished = run("generate", "--channels", 128, "-o", tmp_path / f"set{suffix}", preexec_fn=small_quota)
    assert_one_line_error(finished, "is full")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.long
def test_a_killed_generate_leaves_no_file_that_passes_for_whole(tmp_path):
    with subprocess.Popen([*COMMAND, "generate", "--channels", "20000", "-o", tmp_path / "set.h5"]) as process:
        while process.poll() is None and not any(path.stat().st_size > 1e6 for path in tmp_path.iterdir()):
            time.sleep(0.02)
        process.kill()
    (partial,) = tmp_path.iterdir()
    with pytest.raises(MimobenchError):
        mimobench.open_dataset(partial)
    assert [make(tmp_path, ".h5").path] == list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rx": 0}, "--rx 0"),
        ({"tx": 10**6}, "--tx"),
        ({"qam": 32}, "not supported"),
        ({"rho": 0.5}, "correlated"),
        ({"channel": "correlated", "rho": 1}, "--rho"),
        ({"channel": "raleigh"}, "did you mean 'rayleigh'"),
        ({"noise": "student"}, "did you mean 'student-t'"),
        ({"rx": 1024, "vectors": 65_536}, "over the limit"),
        ({"rx": 1024, "tx": 1024, "channels": 10**7}, "free"),
        ({"channel": "uma-nlos-64x32"}, "is 64x32"),
        ({"channel": "uma-nlos-64x32", "rx": 64, "tx": 32, "channels": 513}, "512 matrices"),
    ],
)
def test_impossible_recipes(tmp_path, options, message):
    with pytest.raises(MimobenchError, match=message):
        make(tmp_path, ".h5", **options)

import io
import struct
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

import mimobench
from mimobench import MimobenchError
from support import COMMAND, FIXTURES, assert_one_line_error, run

SAMPLES = FIXTURES / "quadriga"
TEXT = (SAMPLES / "b_octave_text.mat").read_text()


def import_from(path, **options):
    return mimobench.import_bank(path, path.with_name("bank.h5"), **{"axes": "drop,rx,user", "force": True} | options)


def channels():
    return np.random.default_rng(0).normal(size=(6, 4, 3, 2)).view(complex)[..., 0]


def element(code, data):
    return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)


def mat_variable(kind, dims, *rest):
    return element(
        14, element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack(f"<{len(dims)}i", *dims)) + b"".join(rest)
    )


def huge_file(path, kind):
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    array = io.BytesIO()
    np.lib.format.write_array_header_1_0(array, {"descr": "<c16", "fortran_order": False, "shape": (10**6, 64, 32)})
    if kind == "hdf5":
        with h5py.File(path, "w") as file:
            file.create_dataset("H", (10**5, 64, 32), "c8", chunks=(10, 64, 32))
    elif kind == "npz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("H.npy", array.getvalue())
    else:
        inner = mat_variable(1, (40_000, 40_000), element(1, b""))
        contents = {
            "npy": array.getvalue(),
            "text": TEXT.replace(" 8 4 5", " 90000 900 900").encode(),
            "mat": header + mat_variable(6, (90_000, 900, 900), element(1, b"H"), element(9, bytes(8))),
            "nested cell": header + mat_variable(1, (1, 1), element(1, b"H"), inner),
        }
        path.write_bytes(contents[kind])


@pytest.mark.parametrize("kind", ["hdf5", "npy", "npz", "text", "mat", "nested cell"])
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this cap")
def test_a_small_file_that_declares_a_huge_array_is_refused_under_a_memory_cap(tmp_path, kind):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))

    huge_file(tmp_path / "huge", kind)
    finished = run("import", tmp_path / "huge", "--axes", "drop,rx,user", "-o", tmp_path / "bank.h5", preexec_fn=cap)
    assert_one_line_error(finished, "declare")
    assert not (tmp_path / "bank.h5").exists()


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_that_points_at_another_file_is_refused(tmp_path, kind):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["H"] = channels()
    with h5py.File(tmp_path / "x.h5", "w") as file:
        if kind == "link":
            file["H"] = h5py.ExternalLink(tmp_path / "other.h5", "H")
        elif kind == "storage":
            file.create_dataset("H", (6, 4, 3), complex, external=[(str(tmp_path / "other.h5"), 0, 1152)])
        else:
            layout = h5py.VirtualLayout((6, 4, 3), complex)
            layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "H", (6, 4, 3))
            file.create_virtual_dataset("H", layout)
    with pytest.raises(MimobenchError, match="external"):
        import_from(tmp_path / "x.h5")


def test_pickled_arrays_are_refused(tmp_path):
    np.save(tmp_path / "x.npy", np.array([{}], object))
    np.savez(tmp_path / "x.npz", H=np.array([{}], object))
    for name in ("x.npy", "x.npz"):
        with pytest.raises(MimobenchError, match="pickled"):
            import_from(tmp_path / name)


def test_matlab_objects_are_refused_with_the_remedy(tmp_path):
    """Both files follow the published layout of class objects; neither was written by MATLAB."""
    handle = mat_variable(13, (6, 1), element(1, b""), element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    names = b"".join(element(1, name) for name in (b"c", b"MCOS", b"qd_channel"))
    body = element(6, struct.pack("<II", 17, 0)) + names + handle
    (tmp_path / "v7.mat").write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + element(14, body))
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["c"] = np.zeros((1, 6), np.uint32)
        file["c"].attrs.update(MATLAB_class=np.bytes_("qd_channel"), MATLAB_object_decode=3)
    for name in ("v7.mat", "v73.mat"):
        with pytest.raises(MimobenchError, match="mat_save"):
            import_from(tmp_path / name)


def test_bad_users_and_repeated_drops_are_reported_by_index(tmp_path):
    H = channels()
    H[1, :, 2], H[3, 0, 0], H[5] = 0, np.nan, H[2]
    np.save(tmp_path / "x.npy", H)
    with pytest.raises(MimobenchError, match=r"drop 1, user 2 is zero; drop 3, user 0 is NaN.*--skip-bad"):
        import_from(tmp_path / "x.npy")
    bank = import_from(tmp_path / "x.npy", skip_bad=True)
    assert bank.drops.tolist() == [0, 2, 4, 2] and "drop 5 repeats drop 2" in bank.provenance["notes"][-1]


def test_a_changed_bank_is_refused(tmp_path):
    np.save(tmp_path / "x.npy", channels())
    with h5py.File(import_from(tmp_path / "x.npy").path, "r+") as file:
        file["H"][0, 0, 0] = 1
    with pytest.raises(MimobenchError, match="do not match its digest"):
        mimobench.verify(tmp_path / "bank.h5")


def test_the_source_is_never_replaced(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"H": channels()})
    with pytest.raises(MimobenchError, match="its own source"):
        mimobench.import_bank(tmp_path / "x.mat", tmp_path / "x.mat", force=True)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read as Linux reports it")
def test_a_two_gigabyte_export_imports_in_under_one(tmp_path):
    piece = np.random.default_rng(0).normal(size=(1024, 64, 32, 2)).view(complex)[..., 0]
    with h5py.File(tmp_path / "big.h5", "w") as file:
        stored = file.create_dataset("H", (64 * 1024, 64, 32), complex)
        for index in range(64):
            stored[1024 * index : 1024 * (index + 1)] = piece + index
    # A small parent does the measuring, since a child inherits its parent's peak.
    measure = "import resource as r, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    measure += "print(r.getrusage(-1).ru_maxrss)"
    command = [*COMMAND, "import", "big.h5", "--axes", "drop,rx,user", "-o", "bank.h5"]
    printed = subprocess.check_output([sys.executable, "-c", measure, *command], cwd=tmp_path, text=True)
    for path in tmp_path.glob("*.h5"):
        path.unlink()
    assert "65536 matrices" in printed and int(printed.split()[-1]) < 1e6

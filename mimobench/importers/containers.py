"""Know a file by its bytes, and open it."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mimobench.data.hdf5 import is_hdf5, open_hdf5
from mimobench.errors import MimobenchError
from mimobench.importers.hdf5_trees import read_hdf5
from mimobench.importers.mat5 import is_mat4, read_mat4, read_mat5
from mimobench.importers.numpy_files import read_npy, read_npz
from mimobench.importers.octave_text import read_octave_text
from mimobench.importers.pickles import is_pickle, pickle_refusal
from mimobench.importers.text_matrices import encoding_of, read_text_matrix
from mimobench.importers.variables import DAMAGE, Contents, damaged


@contextmanager
def open_contents(path: Path) -> Iterator[Contents]:
    """The file's variables. Damage found while the block reads them is reported as the file's."""
    if not path.is_file():
        raise MimobenchError(f"{path} is not a file; check the path")
    try:
        with ExitStack() as stack:
            yield _read(path, stack)
    except PermissionError as error:
        raise MimobenchError(f"cannot read {path}: permission denied; change its permissions") from error
    except MemoryError as error:
        raise MimobenchError(
            f"{path} does not fit in memory; save it as MAT v7.3 or HDF5, which is read in pieces"
        ) from error
    except DAMAGE as error:
        raise damaged(path, error) from error


def _read(path: Path, stack: ExitStack) -> Contents:
    with path.open("rb") as stream:
        head = stream.read(4096)
    if is_hdf5(path):
        return read_hdf5(stack.enter_context(open_hdf5(path)), has_matlab_header=head.startswith(b"MATLAB 7.3"))
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return read_mat5(path)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(path)
    if is_mat4(head):
        return read_mat4(path)
    if is_pickle(head):
        raise pickle_refusal(path, by_torch=b"\x8a\x0al\xfc\x9cF" in head[:32])
    if head.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        raise ValueError("it ends inside its header")
    if head.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise MimobenchError(
            f"{path} is gzipped or in Octave's binary format; unpack it, or load it in Octave and `save -v7` it"
        )
    if encoding := encoding_of(head):
        is_octave = "# name:" in (text := head.decode(encoding, errors="replace")) and "# type:" in text
        return read_octave_text(path, encoding) if is_octave else read_text_matrix(path, encoding)
    raise MimobenchError(
        f"{path} is not a MAT, Octave, HDF5, NPY, NPZ or text file; save it as one, as with `save -v7`"
    )


def _read_archive(path: Path) -> Contents:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.endswith("data.pkl") for name in names):
        raise pickle_refusal(path, by_torch=True)
    if {"xl/workbook.xml", "content.xml"} & set(names):
        raise MimobenchError(f"{path} is a spreadsheet; save the sheet as CSV")
    return read_npz(path)

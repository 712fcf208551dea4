"""Know a file by its bytes, and open it."""

import codecs
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tokenize import TokenError

from scipy.io.matlab import MatReadError

from mimobench.data.hdf5 import READ_ERRORS, is_hdf5, open_hdf5
from mimobench.errors import MimobenchError, one_line
from mimobench.importers.hdf5_trees import read_hdf5
from mimobench.importers.mat5 import read_mat5
from mimobench.importers.numpy_files import read_npy, read_npz
from mimobench.importers.octave_text import read_octave_text
from mimobench.importers.variables import Contents, flatten

_DAMAGE = (
    *READ_ERRORS,
    *(EOFError, IndexError, OverflowError, SyntaxError, TokenError, UnboundLocalError, ZeroDivisionError),
    *(MatReadError, struct.error, zipfile.BadZipFile, zlib.error),
)


@contextmanager
def open_contents(path: Path) -> Iterator[Contents]:
    """The file's variables. Damage found while the block reads them is reported as the file's."""
    if not path.is_file():
        raise MimobenchError(f"{path} is not a file; check the path")
    try:
        with ExitStack() as stack:
            contents = _read(path, stack)
            contents.variables = flatten(contents.variables)
            yield contents
    except PermissionError as error:
        raise MimobenchError(f"cannot read {path}: permission denied; change its permissions") from error
    except MemoryError as error:
        raise MimobenchError(
            f"{path} does not fit in memory; save it as MAT v7.3 or HDF5, which is read in pieces"
        ) from error
    except _DAMAGE as error:
        raise MimobenchError(f"{path} is truncated or damaged ({one_line(error)}); save or copy it again") from error


def _read(path: Path, stack: ExitStack) -> Contents:
    with path.open("rb") as stream:
        head = stream.read(4096)
    if is_hdf5(path):
        return read_hdf5(stack.enter_context(open_hdf5(path)), has_matlab_header=head.startswith(b"MATLAB 7.3"))
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return read_mat5(path)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if head.startswith(b"PK"):
        return read_npz(path)
    encoding = "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    if "# name:" in head.decode(encoding, errors="replace"):
        return read_octave_text(path, encoding)
    if head.startswith(b"MATLAB"):
        raise ValueError("it ends inside its header")
    if head.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise MimobenchError(f"{path} is gzipped or in Octave's binary format; load it in Octave and `save -v7` it")
    raise MimobenchError(
        f"{path} is not a MAT (v5 to v7.3), Octave text, HDF5, NPY or NPZ file; save it as one, as with `save -v7`"
    )

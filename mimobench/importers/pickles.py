"""Pickles are recognised and never loaded: loading one runs whatever code it holds."""

import pickletools
import warnings
from pathlib import Path

from mimobench.errors import MimobenchError

_TELLING_STEPS = 8


def is_pickle(head: bytes) -> bool:
    if head[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        return True
    # The first two protocols have no mark, but they store an early object under an index.
    names = []
    try:
        with warnings.catch_warnings(action="ignore"):
            for step, _, _ in pickletools.genops(head):
                names.append(step.name)
                if len(names) == _TELLING_STEPS:
                    break
    except ValueError:
        return False
    return bool({"PUT", "BINPUT"} & set(names[:3]))


def conversion(path: Path, modules: str, loaded: str) -> str:
    """`loaded` is Python that gives the array, with {} for the file."""
    code = f"import {modules}; numpy.save('channels.npy', {loaded.format(repr(path.as_posix()))})"
    return f'if you trust it, convert it with: python -c "{code}"'


def pickle_refusal(path: Path, by_torch: bool) -> MimobenchError:
    if by_torch:
        remedy = conversion(path, "numpy, torch", "torch.load({}, 'cpu', weights_only=True).numpy(force=True)")
        return MimobenchError(f"{path} is a PyTorch file, and such a pickle is never loaded; {remedy}")
    remedy = conversion(path, "numpy, pickle", "pickle.load(open({}, 'rb'), encoding='latin1')")
    return MimobenchError(f"{path} is a Python pickle, which is never loaded; {remedy}")

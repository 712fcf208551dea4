"""Check a stored file against its digest."""

from pathlib import Path

from mimobench.data.bank import FORMAT as BANK_FORMAT
from mimobench.data.bank import open_bank
from mimobench.data.cache import cached_path, open_checked, open_dataset
from mimobench.data.catalogue import frozen_set, is_frozen_name
from mimobench.data.hdf5 import is_hdf5, open_hdf5, plain
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path


def verify(source: PathLike) -> str:
    """Read all of a dataset file, a bank or a cached frozen set. Returns what it is, or raises."""
    if is_frozen_name(source):
        entry = frozen_set(str(source))
        if not cached_path(entry).exists():
            raise MimobenchError(f"{entry.name} is not in the cache; get it with `mimobench download {entry.name}`")
        dataset = open_checked(cached_path(entry), entry)
    elif _is_bank(local_path(source)):
        return f"{source}: a whole bank, digest {open_bank(source).digest}"
    else:
        dataset = open_dataset(source)
        for name in (dataset.stored_name, dataset.path.stem):
            if is_frozen_name(name) and not dataset.official:
                open_checked(dataset.path, frozen_set(name))
        dataset.verify()
    kind = f"the frozen set {dataset.name}" if dataset.official else "not a frozen set"
    return f"{dataset.path}: whole, {kind}, digest {dataset.digest}"


def _is_bank(path: Path) -> bool:
    if not (path.is_file() and is_hdf5(path)):
        return False
    with open_hdf5(path) as file:
        return plain(file.attrs.get("format")) == BANK_FORMAT

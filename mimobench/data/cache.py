"""Frozen sets in the cache folder. A file gets its name there only once its digest has been checked."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mimobench.data.catalogue import DEFAULT_SET, FrozenSet, frozen_set, is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.data.writing import write_frozen
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, file_lock, home, local_path, scratch
from mimobench.progress import log


def cached_path(entry: FrozenSet) -> Path:
    return home() / "datasets" / f"{entry.name}.h5"


def open_checked(path: Path, entry: FrozenSet) -> Dataset:
    """Open `path` if all of it is the frozen set `entry`."""
    dataset = Dataset(path)
    try:
        if dataset.digest != entry.digest:
            raise MimobenchError(
                f"{path} has digest {dataset.digest[:12]}, and {entry.name} has {entry.digest[:12]}; "
                f"get the real one with `mimobench download {entry.name}`"
            )
        dataset.verify()
    finally:
        dataset.close()
    return dataset


def ensure_cached(entry: FrozenSet, fill: Callable[[Path], None]) -> Dataset:
    """The cached set. If it is absent or damaged, `fill` first puts a good one at the path it is given."""
    if dataset := _whole(cached_path(entry), entry):
        return dataset
    path = scratch("datasets") / cached_path(entry).name
    with file_lock(path):
        if dataset := _whole(path, entry):
            return dataset
        if cached_path(entry).exists():
            log.warning("The cached %s is damaged, and is being replaced.", entry.name)
        fill(path)
        return Dataset(path)


def _whole(path: Path, entry: FrozenSet) -> Dataset | None:
    with suppress(MimobenchError):
        return open_checked(path, entry) if path.exists() else None
    return None


def open_unchecked(source: PathLike | Dataset) -> Dataset | None:
    """Like `open_dataset` for a caller that goes on to check every block. None for a frozen set that must be made."""
    if not is_frozen_name(source):
        return open_dataset(source)
    entry = frozen_set(str(source))
    with suppress(MimobenchError):
        if cached_path(entry).exists() and (dataset := Dataset(cached_path(entry))).digest == entry.digest:
            return dataset
    return None


def open_dataset(source: PathLike | Dataset = DEFAULT_SET) -> Dataset:
    """Open a dataset file, or a frozen set by name, which is made on first use and cached."""
    if isinstance(source, Dataset):
        return source
    path = local_path(source)
    if not is_frozen_name(source) and path.exists():
        return Dataset(path)
    if path.suffix or len(path.parts) > 1:
        raise MimobenchError(
            f"{source} does not exist; check the path, or make it with `mimobench generate -o {source}`"
        )
    entry = frozen_set(str(source))

    def build(path: Path) -> None:
        log.info("Making %s (%.0f MB), once, in %s", entry.name, entry.recipe.file_bytes / 1e6, path.parent)
        write_frozen(entry, path)

    return ensure_cached(entry, build)

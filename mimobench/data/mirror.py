"""Write a folder of frozen sets that any web server, or a Zenodo record, can serve."""

import json
from collections.abc import Iterable
from pathlib import Path

from mimobench.data.cache import open_checked
from mimobench.data.catalogue import FrozenSet, catalogue, expand_suites, frozen_set
from mimobench.data.writing import write_frozen
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, file_digest, local_path, refuse_overwrite, shipped, write_bytes, write_text

_INDEX = "mimobench-index.json"
_NOTICE = "mimobench-NOTICE.md"


def mirror(folder: PathLike, names: Iterable[str] = (), *, force: bool = False) -> list[Path]:
    """Write NAME.h5 for each name, or for all, in one flat folder with an index. Good files are kept as they are."""
    root = local_path(folder)
    entries = [frozen_set(name) for name in expand_suites([names] if isinstance(names, str) else names or ["all"])]
    for entry in entries:
        if not _holds(root, entry):
            refuse_overwrite(root / f"{entry.name}.h5", force)
            write_frozen(entry, root / f"{entry.name}.h5")
    present = [entry for entry in catalogue().values() if entry in entries or _holds(root, entry)]
    index = [
        {
            "name": entry.name,
            "file": path.name,
            "bytes": path.stat().st_size,
            "digest": entry.digest,
            "file_sha256": file_digest(path),
        }
        for entry in present
        for path in [root / f"{entry.name}.h5"]
    ]
    write_text(root / _INDEX, json.dumps({"format_version": 1, "sets": index}, indent=2) + "\n")
    if any(entry.recipe.bank for entry in present):
        write_bytes(root / _NOTICE, shipped("datasets/banks/NOTICE.md").read_bytes())
    return [root / f"{entry.name}.h5" for entry in entries]


def _holds(root: Path, entry: FrozenSet) -> bool:
    path = root / f"{entry.name}.h5"
    try:
        return path.is_file() and bool(open_checked(path, entry))
    except MimobenchError:
        return False

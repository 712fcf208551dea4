"""An entry's own file, entry.json."""

import hashlib
import json
from pathlib import Path
from typing import Any

from mimobench.errors import MimobenchError, one_line, require_readable_version
from mimobench.json_files import read_json
from mimobench.scoring.result import Result

FORMAT_VERSION = 1
ENTRY_FILE = "entry.json"


def read_entry(folder: Path) -> dict[str, Any]:
    path = folder / ENTRY_FILE
    try:
        entry = read_json(path)
        require_readable_version(path, entry["format_version"], FORMAT_VERSION)
        if not all(
            isinstance(entry[key], kind) for key, kind in (("counts_digests", dict), ("flags", list), ("twins", list))
        ):
            raise ValueError("it is malformed")
    except (ValueError, KeyError, TypeError) as error:
        raise MimobenchError(f"{path} is damaged ({one_line(error)}); submit again") from error
    return entry


def write_entry(folder: Path, entry: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **entry}, indent=1, ensure_ascii=False)
    (folder / ENTRY_FILE).write_bytes(f"{text}\n".encode())


def counts_digest(result: Result) -> str:
    digest = hashlib.sha256()
    for snr_db, counts in sorted(result.counts.items()):
        digest.update(f"{snr_db!r}:".encode() + counts.tobytes())
    return digest.hexdigest()


def entry_objection(result: Result) -> str | None:
    """What is wrong, if the result lies in an entry whose own file does not vouch for it."""
    if result.path is None or not (result.path.parent / ENTRY_FILE).exists():
        return None
    entry = read_entry(result.path.parent)
    if entry["counts_digests"].get(result.dataset) != counts_digest(result):
        return "its counts are not those that `mimobench submit` wrote"
    if entry["flags"] and not result.record.get("flagged"):
        return "its entry is flagged"
    return None

"""An entry's own file, entry.json."""

import hashlib
import json
from pathlib import Path
from typing import Any

from msgspec import Struct

from mimobench.json_files import read_versioned
from mimobench.scoring.results.result import Result

FORMAT_VERSION = 1
ENTRY_FILE = "entry.json"


class _Entry(Struct):
    counts_digests: dict[str, str]
    flags: list[str]
    twins: list[dict[str, Any]]


def read_entry(folder: Path) -> dict[str, Any]:
    return read_versioned(folder / ENTRY_FILE, FORMAT_VERSION, _Entry, "submit again")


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
    if entry["flags"] and not result.metadata.flagged:
        return "its entry is flagged"
    return None

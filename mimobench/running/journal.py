"""Finished work, kept so that a repeated or interrupted run reuses it."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from mimobench.errors import MimobenchError
from mimobench.files import explaining_write_errors, home, scratch
from mimobench.plugins.reads import is_file_state, state_of


class Journal:
    """A line of JSON for each task, appended as it ends. A line cut short by a kill is passed over.

    Lines also name the files that the work read, and if one has changed since, all of the work is forgotten. A
    relative name is taken from `root`. With no `key` nothing is read or written.
    """

    def __init__(self, key: Any, root: Path = Path(), fresh: bool = False) -> None:
        self.entries: dict[str, Any] = {}
        self.files: dict[str, str] = {}
        self._name = (
            None
            if key is None
            else hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:32] + ".jsonl"
        )
        self._path: Path | None = None
        self._keeps = bool(self._name) and not fresh and self._read(home() / "journal" / str(self._name), root)
        if not self._keeps:
            self.entries = {}
            self.files = {}

    def _read(self, path: Path, root: Path) -> bool:
        with suppress(OSError), path.open("rb") as lines:
            for line in lines:
                try:
                    files, entries = json.loads(line)
                    if any(state_of(root / name) != state for name, state in files.items()):
                        return False
                    self.files |= files
                    self.entries |= entries
                except (ValueError, TypeError, AttributeError):
                    continue
        return True

    def add(self, entries: dict[str, Any], files: dict[str, str]) -> None:
        self.require_same(files)
        new = {name: state for name, state in files.items() if self.files.get(name) != state}
        self.entries |= entries
        self.files |= new
        if self._name:
            self._path = self._path or scratch("journal") / self._name
            with explaining_write_errors(self._path):
                self._path.parent.mkdir(exist_ok=True)
                with self._path.open("ab" if self._keeps else "wb", buffering=0) as stream:
                    stream.write(b"\n" + json.dumps([new, entries], separators=(",", ":")).encode())
            self._keeps = True

    def require_same(self, files: dict[str, str]) -> None:
        for name, state in files.items():
            if is_file_state(known := self.files.get(name, state)) and is_file_state(state) and known != state:
                raise MimobenchError(f"{name} changed during the run, or differs between workers; run it again")

"""The folder that a run writes to. It replaces its own earlier files, and nobody else's."""

import hashlib
import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import msgspec

from mimobench.errors import MimobenchError
from mimobench.files import file_digest, write_bytes, write_text

_LEDGER = ".written.json"


class OutputFolder:
    def __init__(self, root: Path, force: bool) -> None:
        if root.exists() and not root.is_dir():
            raise MimobenchError(f"{root} is a file; give a folder with -o")
        self.root = root
        self._force = force
        # The digests that each file may have: that of its last write, and the one before, in case a kill came between.
        self._written: dict[str, list[str]] = {}
        with suppress(OSError, msgspec.DecodeError):
            self._written = msgspec.json.decode((root / _LEDGER).read_bytes(), type=dict[str, list[str]])

    def require_replaceable(self, name: str) -> None:
        path = self.root / name
        if path.exists() and not (self._force or self._is_ours(name)):
            raise MimobenchError(
                f"{path} was edited, or not written by `mimobench run`; move it, or pass --force to replace it"
            )

    def write(self, name: str, content: bytes) -> Path:
        """A file that has this content already is left alone, with its date."""
        path = self.root / name
        digest = hashlib.sha256(content).hexdigest()
        before = [file_digest(path)] if path.is_file() else []
        if before != [digest]:
            self.require_replaceable(name)
        if self._written.get(name, [])[-1:] != [digest]:
            self._written[name] = [*before, digest]
            write_text(self.root / _LEDGER, json.dumps(self._written, indent=1))
        if before != [digest]:
            write_bytes(path, content)
        return path

    def remove_others(self, folder: str, kept: Collection[str]) -> None:
        """Of the files that earlier runs wrote under `folder`."""
        for path in list((self.root / folder).rglob("*")):
            name = path.relative_to(self.root).as_posix()
            if name not in kept and self._is_ours(name):
                path.unlink()

    def _is_ours(self, name: str) -> bool:
        path = self.root / name
        return name in self._written and path.is_file() and file_digest(path) in self._written[name]

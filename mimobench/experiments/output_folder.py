"""The folder that a run writes to. It replaces its own earlier files, and nobody else's."""

import hashlib
import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import msgspec

from mimobench.errors import MimobenchError
from mimobench.files import file_digest, write_bytes

_LEDGER = ".written.json"


class _Written(msgspec.Struct):
    digests: list[str]  # that of its last write, and the one before, in case a kill came between
    experiment: str | None = None  # its file, from the folder


class OutputFolder:
    def __init__(self, root: Path, experiment: Path, force: bool) -> None:
        if root.exists() and not root.is_dir():
            raise MimobenchError(f"{root} is a file; give a folder with -o")
        self.root = root
        self._force = force
        self._experiment = experiment.resolve().as_posix()
        with suppress(ValueError):  # Windows has no path from one drive to another
            self._experiment = Path(os.path.relpath(experiment.resolve(), root.resolve())).as_posix()
        self._written: dict[str, _Written] = {}
        with suppress(OSError, msgspec.DecodeError):
            ledger = msgspec.json.decode((root / _LEDGER).read_bytes(), type=dict[str, _Written | list[str]])
            # Release 0.2 stored the digests alone.
            self._written = {name: _Written(one) if isinstance(one, list) else one for name, one in ledger.items()}

    def require_replaceable(self, name: str) -> None:
        path = self.root / name
        if other := self._other_owner(name):
            raise MimobenchError(f"{path} belongs to the experiment {other}; give this one a folder of its own with -o")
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
        known = self._written.get(name)
        if not known or (known.digests[-1:], known.experiment) != ([digest], self._experiment):
            self._written[name] = _Written([*before, digest], self._experiment)
            write_bytes(self.root / _LEDGER, msgspec.json.format(msgspec.json.encode(self._written), indent=1))
        if before != [digest]:
            write_bytes(path, content)
        return path

    def remove_others(self, folder: str, kept: Collection[str]) -> None:
        """Of the files that earlier runs wrote under `folder`."""
        for path in list((self.root / folder).rglob("*")):
            name = path.relative_to(self.root).as_posix()
            if name not in kept and self._is_ours(name) and not self._other_owner(name):
                path.unlink()

    def _is_ours(self, name: str) -> bool:
        path = self.root / name
        return name in self._written and path.is_file() and file_digest(path) in self._written[name].digests

    def _other_owner(self, name: str) -> Path | None:
        """The experiment that wrote this file, if it is another and both still exist. A renamed one keeps its files."""
        owner = self._written[name].experiment if name in self._written else None
        if owner in (None, self._experiment) or not (self.root / name).exists():
            return None
        file = (self.root / str(owner)).resolve()
        return file if file.exists() else None

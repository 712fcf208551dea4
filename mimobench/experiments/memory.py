"""What earlier runs found out, kept in the cache for as long as the files that decided it stay the same."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mimobench.files import file_digest
from mimobench.plugins.reads import state_of
from mimobench.running.journal import Journal
from mimobench.scoring.installation import scoring_fingerprint
from mimobench.version import __version__

_PACKAGE = Path(__file__).parents[1]


def digest_of(key: object) -> str:
    return hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()


def states_of(paths: Iterable[str | Path]) -> dict[str, str]:
    return {str(Path(path).absolute()): state_of(Path(path)) for path in paths}


class Memory:
    """A repeated run then starts no worker. With `enabled` false, it recalls and keeps nothing."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        weights = [(path.name, path.stat().st_mtime_ns) for path in sorted(_PACKAGE.rglob("*.safetensors"))]
        # This package's own code decides what is kept, and in which form.
        own = [file_digest(path) for path in sorted(Path(__file__).parent.glob("*.py"))]
        # Names of files are relative to the working folder.
        self._installation = [__version__, scoring_fingerprint(built_in=False), weights, own, str(Path.cwd())]

    def name_of(self, key: object) -> str:
        return digest_of([self._installation, key])[:32]

    def recall(self, key: object) -> Any:
        """None if nothing is known."""
        return Journal(self.name_of(key)).entries.get("value") if self._enabled else None

    def keep(self, key: object, value: object, states: Mapping[str, str]) -> None:
        if self._enabled:
            Journal(self.name_of(key), fresh=True).add({"value": value}, dict(states))

"""Finished work units, kept so that a repeated or interrupted run reuses them."""

import hashlib
import json
from typing import Any

import numpy as np

from mimobench.files import explaining_write_errors, home, make_folder
from mimobench.scoring.counts import COUNTS
from mimobench.scoring.tasks import Outcome, Unit


class Journal:
    """One line for each unit, appended as it ends. A line cut short by a kill is passed over.

    With no `key` nothing is read or written.
    """

    def __init__(self, key: Any) -> None:
        self.outcomes: dict[Unit, Outcome] = {}
        name = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:32]
        self._path = None if key is None else home() / "journal" / f"{name}.jsonl"
        if self._path and self._path.exists():
            with self._path.open("rb") as lines:
                for line in lines:
                    self._read(line)

    def _read(self, line: bytes) -> None:
        try:
            unit, counts, certifies, multiplications = json.loads(line)
            rows = np.array([tuple(row) for row in counts], COUNTS)
            self.outcomes[Unit(*unit)] = Outcome(rows, certifies, multiplications)
        except (ValueError, TypeError):
            pass

    def add(self, unit: Unit, outcome: Outcome) -> None:
        self.outcomes[unit] = outcome
        if self._path:
            line = json.dumps([unit, outcome.counts.tolist(), *outcome[1:]], separators=(",", ":"))
            make_folder(self._path.parent)
            with explaining_write_errors(self._path), self._path.open("ab", buffering=0) as stream:
                stream.write(f"\n{line}".encode())

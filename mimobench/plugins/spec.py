"""How a detector, a receiver or an estimator is named: `ep`, `ep[iterations=5]` or `my.py:MyDetector[step=0.5]`."""

import os
import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Self

from mimobench.contract.kinds import Role
from mimobench.errors import MimobenchError
from mimobench.files import local_path
from mimobench.plugins.registry import entry_point, registered

MAX_LENGTH = 4096
_ALIASES = {"lmmse": "mmse"}
# A file's path may hold brackets and commas, and so may a value, which can be another detector's name.
_FILE = re.compile(r"(.*?\.py(?::\w+)?)\s*(?:\[(.*)\])?")
_NAME = re.compile(r"([^\[\]]+)(?:\[(.*)\])?")
_NEXT_KEY = re.compile(r",(?=\s*\w+\s*=)")


@dataclass(frozen=True)
class Spec:
    name: str
    parameters: dict[str, str] = field(default_factory=dict)
    role: Role = Role.DETECTOR  # the option that named it, which is --detector for a receiver too

    @classmethod
    def parse(cls, text: str, role: Role = Role.DETECTOR) -> Self:
        _require_plain(text)
        match = _match_name_and_settings(text.strip())
        settings = ((match and match[2]) or "").strip(", ")
        pairs = [part.partition("=") for part in _split_settings(settings) if settings]
        if not match or not all(key.strip() and equals for key, equals, _ in pairs):
            raise MimobenchError(f"cannot read the {role} '{text}'; write NAME or NAME[KEY=VALUE,KEY=VALUE]")
        name = match[1].strip()
        # A plug-in that has taken an alias as its name keeps it.
        if role == Role.DETECTOR and name in _ALIASES and name not in registered():
            name = _ALIASES[name]
        return cls(name, {key.strip(): value.strip() for key, _, value in pairs}, role)

    @property
    def file(self) -> Path | None:
        """The source file, for a detector named as FILE.py or FILE.py:Class."""
        path = next((text for text in (self.name.rpartition(":")[0], self.name) if text.endswith(".py")), None)
        return local_path(path) if path else None

    @property
    def class_name(self) -> str:
        return "" if self.name.endswith(".py") else self.name.rpartition(":")[2]

    def __str__(self) -> str:
        settings = ",".join(f"{key}={value}" for key, value in self.parameters.items())
        return f"{self.name}[{settings}]" if settings else self.name


def _bracket_pairs(text: str) -> list[range]:
    """The positions that each pair of brackets covers. A bracket with no partner is an ordinary letter of a path."""
    opened = []
    pairs = []
    for position, letter in enumerate(text):
        if letter == "[":
            opened.append(position)
        elif letter == "]" and opened:
            pairs.append(range(opened.pop(), position + 1))
    return pairs


def _outside_brackets(pattern: str | re.Pattern[str], text: str) -> list[int]:
    """Where `pattern` occurs outside every pair of brackets."""
    pairs = _bracket_pairs(text)
    places = [match.start() for match in re.finditer(pattern, text)]
    return [place for place in places if not any(place in pair for pair in pairs)]


def _match_name_and_settings(text: str) -> re.Match[str] | None:
    named = _NAME.fullmatch(text)
    # In wrap[inner=my.py:Mine[step=1]] one pair of brackets holds all the rest, so the file is a value.
    if named and range(named.end(1), len(text)) in _bracket_pairs(text):
        return named
    return _FILE.fullmatch(text) or named


def _split_settings(settings: str) -> list[str]:
    commas = [-1, *_outside_brackets(_NEXT_KEY, settings), len(settings)]
    return [settings[before + 1 : after] for before, after in pairwise(commas)]


def split_label(text: str) -> tuple[str, str] | None:
    """The two sides of NAME=TEXT, where the name's brackets may hold more equals signs. None if there are not two."""
    for place in _outside_brackets("=", text):
        name = text[:place].strip()
        if name and (name.endswith("]") or name.count("[") <= name.count("]")):
            return name, text[place + 1 :]
    return None


def _require_plain(text: str) -> None:
    if len(text) > MAX_LENGTH or not text.strip().isprintable():
        raise MimobenchError(f"a detector's name is one line of up to {MAX_LENGTH:,} characters; check what was given")


def parse_specs(text: str, role: Role = Role.DETECTOR) -> list[Spec]:
    """A comma list, in which the commas inside brackets or inside an existing file's path do not count."""
    _require_plain(text)
    specs = []
    rest = text.strip(", ")
    while rest:
        file = re.match(r".*?\.py(?=[:\[,]|$)", rest)
        end, depth = file.end() if file and os.path.isfile(local_path(file[0])) else 0, 0  # noqa: PTH113, which never raises
        while end < len(rest) and (rest[end] != "," or depth > 0):
            depth = depth + {"[": 1, "]": -1}.get(rest[end], 0)
            end = end + 1
        specs.append(Spec.parse(rest[:end], role))
        rest = rest[end:].lstrip(", ")
    return specs


def require_findable(spec: Spec) -> None:
    if spec.file is None:
        entry_point(spec.name, spec.role)
    elif not os.path.isfile(spec.file):  # noqa: PTH113
        raise MimobenchError(f"the {spec.role} file {spec.file} does not exist; check the path")

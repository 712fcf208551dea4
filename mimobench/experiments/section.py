"""One table of an experiment file. Every error names the file, the table and the key."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import local_path
from mimobench.plugins.sweeps import require_sweep_size, values_of

_WORDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text in quotes", dict: "a table"}


class Section:
    def __init__(self, file: Path, group: str, name: str, values: Mapping[str, Any], keys: Collection[str]) -> None:
        """A key may be spelt with hyphens, as its option is."""
        self.file = file
        self.name = name
        self.place = f"{group}.{name}"
        self.values: dict[str, Any] = {}
        self._keys = keys
        for spelling, value in values.items():
            key = spelling.replace("-", "_")
            if key not in keys:
                raise MimobenchError(f"{file}, {self.place}: {unknown_name('key', spelling, keys)}")
            if key in self.values:
                raise self.error(key, "it is given in two spellings; keep one")
            self.values[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, key: str, message: str) -> MimobenchError:
        place = f"{self.place}.{key}" if key else self.place
        return _Placed(f"{self.file}, {place}: {self._with_keys(message)}")

    def _with_keys(self, message: str) -> str:
        """A message of a command names options, which are keys here."""

        def as_key(match: re.Match[str]) -> str:
            key = match[1].replace("-", "_")
            return key if key in self._keys else match[0]

        return re.sub(r"(?<![\w-])--([a-z][a-z0-9-]*)", as_key, message)

    @contextmanager
    def naming(self, key: str = "") -> Iterator[None]:
        """An error inside this gets the key's name, unless it has one already."""
        try:
            yield
        except _Placed:
            raise
        except MimobenchError as error:
            raise self.error(key, str(error)) from error

    def require(self, key: str, example: str) -> None:
        if key not in self.values:
            raise self.error("", f"it lacks the key {key}; add one, as in {key} = {example}")

    def one(self, key: str, kind: type, default: Any = None) -> Any:
        return self._checked(key, self.values[key], kind) if key in self.values else default

    def many(self, key: str, kind: type) -> list[Any]:
        """One value, a list, or for numbers a range in quotes. Empty if the key is absent."""
        given = self.values.get(key, [])
        if key in self.values and given == []:
            raise self.error(key, "the list is empty; give a value, or leave the key out")
        values = []
        for value in given if isinstance(given, list) else [given]:
            if kind in (int, float) and isinstance(value, str) and ":" in value:
                values += self._range(key, value)
            else:
                values.append(value)
            with self.naming(key):
                require_sweep_size("the list", len(values))
        return list(dict.fromkeys(self._checked(key, value, kind) for value in values))

    def points(self, key: str) -> str | None:
        """SNR points, as the command takes them. A list is the points of one set, and no sweep."""
        return ",".join(self.many(key, Text)) or None

    def path(self, text: str) -> Path:
        """Paths start from the experiment file's folder."""
        return self.file.parent / local_path(text)

    def _range(self, key: str, text: str) -> list[float]:
        with self.naming(key):
            values = values_of(key, text)
        try:
            return [float(value) for value in values]
        except ValueError:
            raise self.error(key, f'cannot read {text!r:.40}; write a range as "START:END:STEP"') from None

    def _checked(self, key: str, value: Any, kind: type) -> Any:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if kind is Text and (is_number or isinstance(value, str)):
            return str(value)
        if kind is float and is_number and abs(value) < 1e300:
            return float(value)
        if kind is int and is_number and (isinstance(value, int) or value.is_integer()):
            return int(value)
        if kind in (bool, str, dict) and isinstance(value, kind):
            return value
        wanted = _WORDS.get(kind, "a number, or text in quotes")
        raise self.error(key, f"cannot read {value!r:.40}; give {wanted}")


class Text(str):
    """The kind of a key that takes text, or a number in its place."""


class _Placed(MimobenchError):
    """One that says where in the file it is."""

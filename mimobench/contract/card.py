"""What a detector says about itself."""

import unicodedata
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, read_toml


@dataclass(frozen=True, kw_only=True)
class Card:
    """Credit and facts for the leaderboard. `parameters` maps each parameter's name to its meaning.

    `differences` says how this form departs from its paper's. `training` says how a learned detector was trained, and
    `fitted` which constants of any other were fitted to data, and how. A whole receiver that states `one_pass` is not
    given the decoder, and competes for the best one-pass row. `needs_decoder` says that the answers have a decoder's
    help. An estimator gets `slot.decode` only if it states that, and so must a receiver with a decoder of its own.
    """

    summary: str = ""
    authors: tuple[str, ...] = ()
    paper: str = ""
    licence: str = ""
    needs_noise_var: bool = True
    randomised: bool = False
    one_pass: bool = False
    needs_decoder: bool = False
    training: str = ""
    fitted: str = ""
    differences: str = ""
    parameters: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.one_pass and self.needs_decoder:
            raise MimobenchError("a card says both one_pass and needs_decoder, which exclude each other; take one out")

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read a card from a TOML file whose keys are the fields of this class."""
        defaults = {entry.name: getattr(cls(), entry.name) for entry in fields(cls)}
        values = {}
        for key, value in read_toml(Path(path)).items():
            key = "licence" if key == "license" else key
            if key not in defaults:
                raise MimobenchError(f"{path}: {unknown_name('key', key, defaults)}")
            values[key] = _checked(value, type(defaults[key]), f"{path}: {key}")
        return cls(**values)


def _checked(value: Any, kind: type, place: str) -> Any:
    if kind is tuple and isinstance(value, str | list):
        return tuple(_checked(entry, str, place) for entry in ([value] if isinstance(value, str) else value))
    if kind is dict and isinstance(value, dict):
        return {name: _checked(meaning, str, f"{place}.{name}") for name, meaning in value.items()}
    if kind is str and isinstance(value, str):
        return " ".join(unicodedata.normalize("NFC", value).split())
    if kind is bool and isinstance(value, bool):
        return value
    expected = {tuple: 'a list such as ["A. Name"]', dict: "a table", str: "text in quotes", bool: "true or false"}
    raise MimobenchError(f"{place} is {value!r}; write {expected[kind]}")

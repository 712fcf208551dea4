"""Fields of a dataclass that are also options of a command and arguments of its function."""

from collections.abc import Mapping
from dataclasses import Field, field
from typing import Any


def option(default: Any, meaning: str, kind: type = float, metavar: str | None = None, argument: str = "") -> Any:
    """`argument` is the name that users give it, if that is not the field's own."""
    return field(default=default, metadata={"meaning": meaning, "kind": kind, "metavar": metavar, "argument": argument})


def argument_of(entry: Field[Any]) -> str:
    return entry.metadata.get("argument") or entry.name


def flag_of(argument: str) -> str:
    return "--" + argument.replace("_", "-")


def as_flags(options: Mapping[str, object]) -> list[object]:
    """The words of a command for these options. True is a switch, and None or False is left out."""
    words: list[object] = []
    for name, value in options.items():
        if value is True:
            words.append(flag_of(name))
        elif value is not None and value is not False:
            words += [flag_of(name), value]
    return words

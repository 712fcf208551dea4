"""Write python.md from the docstrings of the public names. `make generated` runs this."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mimobench

PAGE = Path(__file__).with_name("python.md")
_WIDTH = 116


def _text(thing: Any) -> str:
    """Indented formulas and examples become code."""
    parts = re.split(r"\n\s*\n", inspect.cleandoc(thing.__doc__ or ""))
    return "\n\n".join(f"```pycon\n{part}\n```" if part.startswith(">>>") else part for part in parts)


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [entry.replace(annotation=entry.empty) for entry in signature.parameters.values() if entry.name != "self"]
    words, lines = str(inspect.Signature(bare)).split(" "), [name]
    for index, word in enumerate(words):
        if len(lines[-1]) + len(word) > _WIDTH:
            lines.append("   ")
        lines[-1] += " " * bool(index) + word
    return "\n".join(lines)


def _members(cls: type) -> Iterator[str]:
    if dataclasses.is_dataclass(cls) and (fields := dataclasses.fields(cls)):
        yield "Fields: " + ", ".join(f"`{entry.name}`" for entry in fields) + "."
    public = {name: member for name, member in vars(cls).items() if not name.startswith("_")}
    lines = []
    for name, member in public.items():
        if inspect.isroutine(member) or isinstance(member, property):
            shown = " ".join(_call(name, method).split()) if callable(method := getattr(cls, name)) else name
            lines.append(f"- `{shown}`" + (f": {' '.join(_text(member).split())}" if member.__doc__ else ""))
    yield from ["\n".join(lines)] if lines else []


def render() -> str:
    names = sorted(
        (name for name in vars(mimobench)["__all__"] if name != "__version__"),
        key=lambda name: (name[0].isupper(), name),
    )
    parts = [
        "# Python reference",
        "Every public name of `mimobench`, from its docstring. A function's keyword arguments are the options of\n"
        "[its command](reference.md).",
        ", ".join(f"[`{name}`](#{name.lower()})" for name in names),
    ]
    for name in names:
        thing = getattr(mimobench, name)
        body = (
            [_text(thing), *_members(thing)]
            if isinstance(thing, type)
            else [f"```py\n{_call(name, thing)}\n```", _text(thing)]
        )
        parts += [f"## {name}", *body]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_bytes(render().encode())

"""Cells and structs inside each other: give their arrays flat names, and pick entries as MATLAB does."""

import math
import re

import numpy as np

from mimobench.errors import MimobenchError
from mimobench.importers.variables import MAX_DEPTH, Cells, Node, Opaque, on_its_own, show_shape

_SUBSCRIPT = re.compile(r"[{(]([\d, ]{1,40})[})]", re.ASCII)
_MOST_MIXED = 16


def flatten(variables: dict[str, Node], prefix: str = "") -> dict[str, Node]:
    """Give the fields of structs, also of structs inside cells, dotted names of their own."""
    flat: dict[str, Node] = {}
    for key, node in variables.items():
        name = prefix + key
        if isinstance(node, Cells):
            node = on_its_own(f"'{name}'", _unnest, node, 0)
        if isinstance(node, dict):
            flat |= flatten({field if field[:1] == "{" else f".{field}": entry for field, entry in node.items()}, name)
        else:
            flat[name] = node
    return flat


def _unnest(cells: Cells, depth: int) -> Node:
    first = cells.first
    count = math.prod(cells.shape)
    if not depth and count <= _MOST_MIXED:
        entries = [cells.entry(index[::-1]) for index in np.ndindex(cells.shape[::-1])]
        if len({type(entry) for entry in entries if entry is not None}) > 1:
            return {f"{{{number}}}": entry for number, entry in enumerate(entries, 1)}
    if isinstance(first, dict):

        def one_field(key: str) -> Cells:
            return cells.map(lambda entry: entry.get(key) if isinstance(entry, dict) else None)

        return {key: one_field(key) for key in first}
    if isinstance(first, Cells) and depth < MAX_DEPTH:
        shape = first.shape
        long = [axis for axis, size in enumerate(shape) if size != 1] or [0]

        def inner_entry(index: tuple[int, ...]) -> Node:
            inner = cells.entry(index[len(long) :])
            place = dict(zip(long, index, strict=False))
            if not isinstance(inner, Cells) or inner.shape != shape:
                raise MimobenchError(
                    f"the cell at {index[len(long) :]} differs in size from the first; save equal drops"
                )
            return inner.entry(tuple(place.get(axis, 0) for axis in range(len(shape))))

        return _unnest(Cells((*(shape[axis] for axis in long), *cells.shape), inner_entry), depth + 1)
    return first if isinstance(first, Opaque) else cells


def narrowed(variables: dict[str, Node], wanted: str | None) -> tuple[dict[str, Node], str | None]:
    """For a name such as data{2}.user: the variables with that entry in its cell array's place, and data.user."""
    if wanted is None or wanted in variables or not _SUBSCRIPT.search(wanted):
        return variables, wanted
    steps: list[str | list[int]] = []
    for position, part in enumerate(_SUBSCRIPT.split(wanted)):
        steps += [list(map(int, re.findall(r"\d+", part)))] if position % 2 else filter(None, part.split("."))
    if len(steps) > 2 * MAX_DEPTH or not isinstance(steps[0], str):
        raise MimobenchError(f"cannot read --var {wanted}; write it as in MATLAB, such as 'data{{2}}.channel'")
    picked = _follow(variables, steps, wanted)
    assert isinstance(picked, dict)
    return picked, _SUBSCRIPT.sub("", wanted)


def _follow(node: Node, steps: list[str | list[int]], wanted: str) -> Node:
    if not steps:
        return node
    step = steps[0]
    rest = steps[1:]
    if isinstance(step, str):
        if isinstance(node, dict) and step in node:
            return node | {step: _follow(node[step], rest, wanted)}
        return node.map(lambda entry: _follow(entry, steps, wanted)) if isinstance(node, Cells) else node
    if isinstance(node, dict):
        # A struct array is held as a cell array for each field.
        return _follow({key: _follow(field, [step], wanted) for key, field in node.items()}, rest, wanted)
    if not isinstance(node, Cells):
        raise MimobenchError(f"--var {wanted} picks from something that is no cell or struct array; see --show")
    limits = node.shape if len(step) > 1 else (math.prod(node.shape),)
    if len(step) != len(limits) or not all(1 <= at <= limit for at, limit in zip(step, limits, strict=True)):
        raise MimobenchError(
            f"--var {wanted} picks outside {show_shape(node.shape)} entries; count them from 1, as MATLAB does"
        )
    index = [at - 1 for at in step] if len(step) > 1 else np.unravel_index(step[0] - 1, node.shape, order="F")
    return _follow(node.entry(tuple(map(int, index))), rest, wanted)

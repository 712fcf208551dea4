"""List a file's variables, and suggest commands for a person to confirm. No suggestion is ever applied."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mimobench.errors import MimobenchError
from mimobench.files import PathLike, command_line, local_path
from mimobench.importers.axes import stated_axes
from mimobench.importers.candidates import channel_candidates, choose, tidy
from mimobench.importers.containers import open_contents
from mimobench.importers.matrices import Matrices
from mimobench.importers.screening import Screening
from mimobench.importers.sources import variable_of
from mimobench.importers.variables import Array, Cells, Contents, Node, describe

_MOST_TRIED_ENTRIES = 1 << 25
_MOST_SUGGESTIONS = 3
# By the number of axes longer than 1. MATLAB users tend to put the drop last, and NumPy users first.
_DROP_LAST = {
    1: ["rx"],
    2: ["rx,user", "user,rx"],
    3: ["rx,user,drop", "user,rx,drop"],
    4: ["rx,user,subcarrier,snapshot", "user,rx,subcarrier,snapshot"],
    5: ["rx,user,subcarrier,snapshot,drop", "user,rx,subcarrier,snapshot,drop"],
}
_DROP_FIRST = {3: ["drop,rx,user"], 4: ["drop,subcarrier,rx,user"], 5: ["drop,snapshot,subcarrier,rx,user"]}


@dataclass(frozen=True)
class Reading:
    var: str
    axes: str | None
    title: str = ""  # of a layout that is known
    users: int | None = None


def describe_file(source: PathLike) -> str:
    """The variables of a file with their shapes, and commands that import it, each with what it would give."""
    path = local_path(source)
    with open_contents(path) as contents:
        variables, order = tidy(contents)[0], "MATLAB's" if contents.matlab_order else "NumPy's"
        width = min(max(map(len, variables), default=0), 40)
        lines = [f"{path}: {contents.container}; shapes are in {order} order"]
        lines += [f"  {name:{width}}  {describe(node)}" for name, node in list(variables.items())[:200]]
        try:
            name, node = choose(variables, next(iter(channel_candidates(variables)), None), str(path))
        except MimobenchError as error:
            return "\n".join([*lines, f"Nothing to import: {error}"])
        found = _suggest(contents, path, _known(name, node, variables, contents)) or _suggest(
            contents, path, _guessed(name, node, contents)
        )
    heading = "Check the axes, then run:" if found else f"No usual layout fits '{name}'; name its axes with --axes."
    return "\n".join([*lines, heading, *found])


def _known(name: str, node: Array | Cells, variables: dict[str, Node], contents: Contents) -> Iterator[Reading]:
    if isinstance(node, Cells):
        if name.endswith(".user.channel"):
            # Two axes are the users' own; any more are those of a cell array of base stations.
            var = name.replace(".user.", "{1}.user.") if len(node.shape) > 2 else name
            yield Reading(var, "user,rx,subcarrier", "DeepMIMO's layout, for one base station")
        else:
            yield Reading(name, None, "cells of users and drops")
    elif stated := stated_axes(node, variables):
        yield Reading(name, stated, "the axes that the file states")
    elif not contents.matlab_order and len(node.shape) in (6, 7) and node.is_complex:
        title = "Sionna's frequency response; for its path coefficients, end --axes with path,snapshot"
        yield Reading(name, "drop," * (len(node.shape) - 6) + "rx,rx,user,user,snapshot,subcarrier", title)
    elif contents.container == "HDF5" and name == "H" and len(node.shape) == 5 and node.is_complex:
        yield Reading(name, "snapshot,subcarrier,rx,user,drop", "MMNet's layout")
    elif name == "H_bank" and len(node.shape) == 3:
        yield Reading(name, "subcarrier,rx,user", "the Langevin detector's pool of users", node.shape[1] // 2)


def _guessed(name: str, node: Array | Cells, contents: Contents) -> Iterator[Reading]:
    entry = node.first if isinstance(node, Cells) else node
    assert isinstance(entry, Array)
    shape, long = entry.shape, [size for size in entry.shape if size > 1]
    if isinstance(node, Cells):
        third = "subcarrier" if "fr" in name.lower() else "path"
        for leading in (["user", "rx"], ["rx", "user"]):
            yield Reading(name, ",".join([*leading, third, "snapshot"][: len(shape)]))
        return
    if not contents.matlab_order and len(shape) == 4 and shape[0] > shape[2] > shape[1] and node.is_complex:
        yield Reading(name, "user,user,rx,subcarrier", "DeepMIMO's pool of users", shape[2] // 2)
    has_parts = not node.is_complex and len(long) > 2 and 2 in (long[0], long[-1])
    tables = [_DROP_LAST, _DROP_FIRST][:: 1 if contents.matlab_order else -1]
    for axes in (axes for table in tables for axes in table.get(len(long) - has_parts, [])):
        names = axes.split(",")
        if has_parts:
            names.insert(len(names) if long[-1] == 2 else 0, "part")
        yield Reading(name, ",".join(names))
    if len(long) == 2 and long[0] > 2 * long[1]:
        yield Reading(name, "user,rx", "a pool of users", long[1] // 2)


def _suggest(contents: Contents, path: Path, readings: Iterator[Reading]) -> list[str]:
    """Two lines for each of the likeliest readings that can be imported."""
    fitting: dict[tuple[int, ...], tuple[Reading, Matrices]] = {}
    for reading in readings:
        with suppress(MimobenchError):
            variable = variable_of(contents, path, reading.var, reading.axes, {"subcarrier": 0, "snapshot": 0})
            matrices = Matrices(variable, reading.users, skip_bad=True)
            fitting.setdefault((matrices.most, matrices.rx, matrices.tx), (reading, matrices))
    least, lines = min((_oddness(rx, tx) for _, rx, tx in fitting), default=0), []
    for reading, matrices in fitting.values():
        if _oddness(matrices.rx, matrices.tx) == least:
            with suppress(MimobenchError):
                lines += _lines(path, reading, matrices)
    return lines[: 2 * _MOST_SUGGESTIONS]


def _oddness(rx: int, tx: int) -> int:
    """Arrays have more antennas than users, if not very many more, and mostly 2^a 3^b of them."""
    return 3 * (tx > rx) + (rx > 8 * tx) + (6**10 % rx > 0)


def _lines(path: Path, reading: Reading, matrices: Matrices) -> list[str]:
    count, skip_bad, source = f"up to {matrices.most}", True, matrices.source
    if matrices.most * matrices.rx * matrices.tx * source.length("path") <= _MOST_TRIED_ENTRIES:
        screening = Screening("user", skip_bad=True)
        count = str(sum(len(drops) for _, drops in screening.run(matrices.pieces())))
        skip_bad = bool(screening.bad_users or matrices.blocked)
    kept = [f"{axis} 0 of {source.length(axis)}" for axis in source.picks if source.length(axis) > 1]
    flags = {"--var": reading.var, "--axes": reading.axes, "--users": reading.users}
    words = [word for flag, value in flags.items() if value for word in (flag, value)] + ["--skip-bad"] * skip_bad
    gives = f"{count} of {matrices.rx} x {matrices.tx}" + (f", at {' and '.join(kept)}" if kept else "")
    return [
        f"  # {gives}" + (f": {reading.title}" if reading.title else ""),
        f"  {command_line('import', path, *words, '-o', 'bank.h5')}",
    ]

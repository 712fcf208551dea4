"""List a file's variables, and suggest commands for a person to confirm. No suggestion is ever applied."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from mimobench.channels.rays.grid import NARROWBAND
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, command_line, local_path
from mimobench.importers.axes import stated_axes
from mimobench.importers.candidates import channel_candidates, choose, tidy
from mimobench.importers.containers import open_contents
from mimobench.importers.matrices import Matrices
from mimobench.importers.screening import Screening
from mimobench.importers.sources import variable_of
from mimobench.importers.tones import Tones
from mimobench.importers.variables import Array, Cells, Contents, Node, describe
from mimobench.slots.numerology import SPACING_HZ, SUBCARRIERS_PER_PRB, SYMBOLS

_MOST_TRIED_ENTRIES = 1 << 24
_MOST_SUGGESTIONS = 6
_POOL_GROUP = 4
# By the number of axes, each also tried with rx and user swapped. MATLAB users put the drop last, NumPy users first.
_DROP_LAST = {
    1: ["rx"],
    2: ["rx,user"],
    3: ["rx,user,drop"],
    4: ["rx,user,subcarrier,snapshot", "rx,user,subcarrier,drop"],
    5: ["rx,user,subcarrier,snapshot,drop"],
}
_DROP_FIRST = {3: ["drop,rx,user"], 4: ["drop,subcarrier,rx,user"], 5: ["drop,snapshot,subcarrier,rx,user"]}
_NO_DROP = {3: ["user,rx,subcarrier"]}


@dataclass(frozen=True)
class Reading:
    var: str
    axes: str | None
    title: str = ""  # of a layout that is known
    users: int | None = None
    shuffle: int | None = None

    def reversed(self) -> "Reading":
        """The other direction of the link."""
        swap = {"rx": "user", "user": "rx"}
        return replace(self, axes=",".join(swap.get(name, name) for name in str(self.axes).split(",")))


def describe_file(source: PathLike) -> str:
    """The variables of a file with their shapes, and commands that import it, each with what it would give."""
    path = local_path(source)
    with open_contents(path) as contents:
        variables = tidy(contents)[0]
        order = "MATLAB's" if contents.matlab_order else "NumPy's"
        width = min(max(map(len, variables), default=0), 40)
        lines = [f"{path}: {contents.container}; shapes are in {order} order"]
        lines += [f"  Note: {note}" for note in contents.notes]
        lines += [f"  {name:{width}}  {describe(node)}" for name, node in list(variables.items())[:200]]
        try:
            name, node = choose(variables, next(iter(channel_candidates(variables)), None), str(path))
        except MimobenchError as error:
            return "\n".join([*lines, f"Nothing to import: {error}"])
        known = _fitting(contents, path, _known(name, node, variables, contents))
        found = _suggest(path, known)
        if not found:
            grids = _fitting(contents, path, _resource_grids(name, node, contents))
            found = _suggest(path, grids | _likeliest(_fitting(contents, path, _guessed(name, node, contents))))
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
        title = "Sionna's frequency response, as {}; for its path coefficients, end --axes with path,snapshot"
        axes = "drop," * (len(node.shape) - 6) + "rx,rx,user,user,snapshot,subcarrier"
        uplink = Reading(name, axes, title.format("an uplink"))
        downlink = replace(uplink.reversed(), title=title.format("a downlink"))
        # The base station is the end with more antennas.
        yield from (uplink, downlink) if node.shape[-5] >= node.shape[-3] else (downlink, uplink)
    elif contents.container == "HDF5" and name == "H" and len(node.shape) == 5 and node.is_complex:
        yield Reading(name, "snapshot,subcarrier,rx,user,drop", "MMNet's layout")
    elif name == "H_bank" and len(node.shape) == 3:
        yield Reading(name, "subcarrier,rx,user", "the Langevin detector's pool of users", node.shape[1] // 2)


def _resource_grids(name: str, node: Array | Cells, contents: Contents) -> Iterator[Reading]:
    """Whole resource blocks and whole slots, ahead of the antennas."""
    if not isinstance(node, Array) or not 3 <= len(node.shape) <= 4 + contents.matlab_order:
        return
    first, second = node.shape[:2]
    others = ["rx", "user", "drop"][: len(node.shape) - 2]
    if first % SUBCARRIERS_PER_PRB == second % SYMBOLS == 0:
        yield Reading(name, ",".join(["subcarrier", "snapshot", *others]), "the order of MATLAB's 5G Toolbox")
    elif first % SYMBOLS == second % SUBCARRIERS_PER_PRB == 0 and len(node.shape) > 3:
        yield Reading(name, ",".join(["snapshot", "subcarrier", *others]), "a slot's symbols and subcarriers")


def _guessed(name: str, node: Array | Cells, contents: Contents) -> Iterator[Reading]:
    entry = node.first if isinstance(node, Cells) else node
    assert isinstance(entry, Array)
    shape = entry.shape
    long = [size for size in entry.shape if size > 1]
    if isinstance(node, Cells):
        third = "subcarrier" if "fr" in name.lower() else "path"
        for leading in (["user", "rx"], ["rx", "user"]):
            yield Reading(name, ",".join([*leading, third, "snapshot"][: len(shape)]))
        return
    if not contents.matlab_order and len(shape) == 4 and shape[0] > shape[2] > shape[1] and node.is_complex:
        yield Reading(name, "user,user,rx,subcarrier", "DeepMIMO's pool of users", shape[2] // 2)
    tables = [_DROP_LAST, _DROP_FIRST] if contents.matlab_order else [_DROP_FIRST, _DROP_LAST]
    is_text = contents.container == "text"
    tables = tables[:1] if is_text and len(shape) == 3 else [*tables, _NO_DROP]
    has_parts = not node.is_complex and len(long) > 2 and 2 in (long[0], long[-1]) and not is_text
    counts = [3 if is_text and len(shape) == 3 else len(long) - has_parts]
    if shape[-1:] == (1,) and not (has_parts or is_text):
        counts.append(len(shape))  # the last axis may be one user
    for axes in (axes for count in counts for table in tables for axes in table.get(count, [])):
        if has_parts:
            axes = f"{axes},part" if long[-1] == 2 else f"part,{axes}"
        yield Reading(name, axes)
        if "user" in axes:
            yield Reading(name, axes).reversed()


def _fitting(contents: Contents, path: Path, readings: Iterator[Reading]) -> dict[Reading, Matrices]:
    """The readings that fit the variable's shape. Where users are many, they are also offered in groups."""
    fitting = {}
    for reading in readings:
        try:
            variable = variable_of(contents, path, reading.var, reading.axes, {})
            variable = replace(variable, picks={"subcarrier": Tones.of(variable).pick(None), "snapshot": 0})
        except MimobenchError:
            continue
        options = [reading]
        rx = variable.length("rx")
        users = variable.length("user")
        is_crowded = users > rx or users > max(rx // 2, 2 * _POOL_GROUP)
        if is_crowded and not reading.users and rx >= 4 and (reading.title or not variable.has_drops):
            group = min(_POOL_GROUP, rx // 2)
            grouped = replace(reading, users=group, title=reading.title or "a pool of users")
            options.insert(0 if users > rx and not variable.has_drops else 1, grouped)
        for option in options:
            with suppress(MimobenchError):
                fitting[option] = Matrices(variable, option.users)
    return fitting


def _likeliest(fitting: dict[Reading, Matrices]) -> dict[Reading, Matrices]:
    """Arrays have more antennas than users, if not very many more, and mostly 2^a 3^b of them."""

    def oddness(reading: Reading) -> int:
        rx = fitting[reading].rx
        tx = fitting[reading].tx
        return 3 * (tx > rx) + (rx > 8 * tx and not reading.users) + (6**10 % rx > 0)

    usual = [reading for reading in fitting if oddness(reading) < 3]
    return {reading: fitting[reading] for reading in sorted(usual or fitting, key=oddness)}


def _suggest(path: Path, fitting: dict[Reading, Matrices]) -> list[str]:
    """Two lines for each of the first readings that can be imported."""
    lines: list[str] = []
    for reading, matrices in fitting.items():
        if len(lines) < 2 * _MOST_SUGGESTIONS:
            with suppress(MimobenchError):
                lines += _lines(path, reading, matrices)
    return lines


def _lines(path: Path, reading: Reading, matrices: Matrices) -> list[str]:
    count = f"up to {matrices.most}"
    skip_bad = True
    source = matrices.source
    remarks = [reading.title] if reading.title else []
    matrices = replace(matrices, skip_bad=True, shuffle=reading.shuffle)
    if matrices.most * matrices.rx * matrices.tx * source.length("path") <= _MOST_TRIED_ENTRIES:
        screening = Screening("user", skip_bad=True, expected=matrices.most)
        count = str(sum(len(drops) for _, drops in screening.run(matrices.pieces(), matrices.remedy_for_bad_users)))
        skip_bad = bool(screening.bad_users or matrices.blocked or matrices.padding)
        if screening.is_nearly_singular:
            if reading.users and reading.shuffle is None:
                return _lines(path, replace(reading, shuffle=1), matrices)
            remarks.append("nearly singular, so probably wrong")
    kept = [f"{axis} {pick} of {source.length(axis)}" for axis, pick in source.picks.items() if source.length(axis) > 1]
    flags = {"--var": reading.var, "--axes": reading.axes, "--users": reading.users, "--shuffle": reading.shuffle}
    words = [word for flag, value in flags.items() if value for word in (flag, value)]
    if skip_bad:
        words.append("--skip-bad")
    gives = f"{count} of {matrices.rx} x {matrices.tx}" + (f", at {' and '.join(kept)}" if kept else "")
    lines = [
        f"  # {gives}" + (f": {'; '.join(remarks)}" if remarks else ""),
        f"  {command_line('import', path, *words, '-o', 'bank.h5')}",
    ]
    symbols, subcarriers = source.length("snapshot"), source.length("subcarrier")
    if symbols % SYMBOLS == 0 and subcarriers >= SUBCARRIERS_PER_PRB:
        grid = [
            "--keep-grid",
            "--spacing",
            f"{SPACING_HZ / 1e6:g}",
            "--symbol-time",
            f"{1e6 * NARROWBAND.symbol_seconds:.2f}",
        ]
        lines += [
            f"  # for slots: the whole grid of {symbols} symbols x {subcarriers} subcarriers, if they are 30 kHz apart",
            f"  {command_line('import', path, *words, *grid, '-o', 'bank.h5')}",
        ]
    return lines

"""One variable, or the same variable of several files, read with its axes in one fixed order."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from itertools import accumulate
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from mimobench.errors import MimobenchError
from mimobench.importers.axes import AXES, Names, array_axes, block_axes, cell_axes
from mimobench.importers.candidates import choose, tidy
from mimobench.importers.containers import open_contents
from mimobench.importers.variables import MAX_LOADED_BYTES, Array, Cells, Contents, Node, Unreadable, show_shape

Pick: TypeAlias = int | range | Literal["all"]
_ORDER = ("part", "path", "drop", "subcarrier", "snapshot", "rx", "user")
_MAX_METADATA = 64


def parse_pick(axis: str, given: int | str | range) -> Pick:
    """From an index, "all", a range, or FIRST:LAST, which includes its end."""
    if isinstance(given, Integral):
        return int(given)
    if given == "all" or (isinstance(given, range) and given.step == 1):
        return given  # type: ignore[return-value]
    if match := re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", str(given).strip()):
        return range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])
    raise MimobenchError(f"cannot read --{axis} {given!r:.40}; give an index counted from 0, FIRST:LAST, or all")


def pick_as_text(pick: Pick) -> int | str:
    return f"{pick.start}:{pick.stop - 1}" if isinstance(pick, range) else pick


def kept_places(pick: Pick, length: int) -> range:
    return range(length) if pick == "all" else pick if isinstance(pick, range) else range(pick, pick + 1)


@dataclass(frozen=True)
class Variable:
    """`outer` names a cell array's own axes, and `inner` those of its entries or of a plain array.

    Axes of one name are merged, the last running fastest. `facts` go into the bank's provenance.
    """

    name: str
    node: Array | Cells
    outer: Names
    inner: Names
    picks: dict[str, Pick]
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for axis, pick in self.picks.items():
            kept = kept_places(pick, self.length(axis))
            if pick != "all" and not 0 <= kept.start < kept.stop <= self.length(axis):
                raise MimobenchError(
                    f"--{axis} {pick_as_text(pick)} is out of range; "
                    f"'{self.name}' has {self.length(axis)}, counted from 0"
                )
        if "part" in self.inner and (self.length("part") != 2 or self.entry.is_complex):
            raise MimobenchError(
                f"an axis called part has length 2 in a real array, and not so in '{self.name}'; check --axes"
            )

    @property
    def entry(self) -> Array:
        entry = self.node.first if isinstance(self.node, Cells) else self.node
        assert isinstance(entry, Array)
        return entry

    @property
    def has_drops(self) -> bool:
        return "drop" in (*self.outer, *self.inner)

    def length(self, axis: str) -> int:
        named = [*zip(self.outer, self.node.shape, strict=False), *zip(self.inner, self.entry.shape, strict=True)]
        return math.prod(size for name, size in named if name == axis)

    def read(self, drops: slice, users: slice) -> np.ndarray:
        """(drop, subcarrier, snapshot, rx, user) in complex128, with the picks made and the paths summed."""
        if isinstance(self.node, Cells):
            return self._from_cells(self.node, drops, users)
        return self._select(self.node, self.inner, {"drop": drops, "user": users})

    def _select(self, array: Array, names: Names, ranges: dict[str, slice]) -> np.ndarray:
        kept = {axis: kept_places(pick, self.length(axis)) for axis, pick in self.picks.items() if pick != "all"}
        ranges = ranges | {axis: slice(places.start, places.stop) for axis, places in kept.items()}
        index = [slice(0, size) for size in array.shape]
        trims = []
        groups = [[at for at, name in enumerate(names) if name == axis] for axis in _ORDER]
        for axis, group in zip(_ORDER, groups, strict=True):
            long = [at for at in group if array.shape[at] > 1]
            wanted = ranges.get(axis)
            each = math.prod(array.shape[at] for at in long[1:])
            if wanted and long:
                index[long[0]] = slice(wanted.start // each, -(-wanted.stop // each))
                trims.append(slice(wanted.start % each, wanted.start % each + wanted.stop - wanted.start))
            else:
                trims.append(slice(None))
        if 16 * math.prod(part.stop - part.start for part in index) > MAX_LOADED_BYTES:
            raise MimobenchError(f"one piece of '{self.name}' is over the limit of 1 GiB; check --axes")
        values = np.asarray(array.read(tuple(index)))
        order = [at for group in groups for at in group]
        shape = [math.prod(values.shape[at] for at in group) for group in groups]
        unnamed = [at for at in range(values.ndim) if at not in order]
        with np.errstate(all="ignore"):
            parts = values.transpose(*order, *unnamed).reshape(shape)[tuple(trims)].astype(np.complex128).sum(1)
            return parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]

    def _from_cells(self, cells: Cells, drops: slice, users: slice) -> np.ndarray:
        expected = self._select(self.entry, self.inner, {}).shape
        each = expected[-1]

        def entry(drop: int, user: int) -> np.ndarray:
            left = {"drop": drop, "user": user, None: 0}
            index = [0] * len(self.outer)
            for at in reversed(range(len(index))):
                left[self.outer[at]], index[at] = divmod(left[self.outer[at]], cells.shape[at])
            array = cells.entry(tuple(index))
            place = f"entry {tuple(index)} of '{self.name}' (counted from 0)"
            if not isinstance(array, Array) or not array.size:
                raise MimobenchError(f"{place} is empty or not numeric; fill it, or leave its drop out of the file")
            # Trailing axes of length 1 vanish, and the number of paths may differ between users.
            named = list(zip(self.inner, [*array.shape, *[1] * len(self.inner)], self.entry.shape, strict=False))
            if len(array.shape) <= len(named) and all(size == first or name == "path" for name, size, first in named):
                return self._select(array, self.inner[: len(array.shape)], {})
            raise MimobenchError(
                f"{place} is {show_shape(array.shape)} and the first is {show_shape(self.entry.shape)}; "
                "save equal sizes"
            )

        needed = range(users.start // each, -(-users.stop // each))
        rows = [np.concatenate([entry(drop, user) for user in needed], -1) for drop in range(drops.start, drops.stop)]
        return np.concatenate(rows)[..., users.start % each :][..., : users.stop - users.start]


def variable_of(contents: Contents, path: Path, var: str | None, axes: str | None, picks: dict[str, Pick]) -> Variable:
    variables, wanted = tidy(contents, var)
    name, node = choose(variables, wanted, str(path))
    is_text = contents.container == "text"
    if is_text and axes and len(node.shape) == 3:
        axes = block_axes(axes)
    outer, inner = (
        cell_axes(name, node, axes) if isinstance(node, Cells) else ((), array_axes(name, node, axes, variables))
    )
    facts = {
        "container": contents.container,
        "variable": name if wanted == var else var,
        "axes": [axis for axis in (*outer, *inner) if axis],
        "metadata": _metadata(variables),
    }
    variable = Variable(name, node, outer, inner, picks, facts, list(contents.notes))
    variable.notes.extend(_assumptions(variable, axes_given=axes is not None, is_text=is_text))
    variable.notes.extend(f"passed over: {odd.problem}" for odd in variables.values() if isinstance(odd, Unreadable))
    return variable


@contextmanager
def open_variable(path: Path, var: str | None, axes: str | None, picks: dict[str, Pick]) -> Iterator[Variable]:
    with open_contents(path) as contents:
        yield variable_of(contents, path, var, axes, picks)


def _assumptions(variable: Variable, axes_given: bool, is_text: bool) -> Iterator[str]:
    outer, inner = (" x ".join(name or "1" for name in names) for names in (variable.outer, variable.inner))
    if isinstance(variable.node, Cells):
        yield f"read as {outer} entries of {inner}; --axes changes that"
    elif not axes_given:
        yield f"read as {inner}, as the file's own metadata say; --axes changes that"
    shape = variable.entry.shape
    if is_text and len(shape) == 3:
        yield (
            f"read {shape[0]} blocks of {show_shape(shape[1:])} as {inner}; --axes rx,rx,user makes one matrix of "
            "them, and --axes part,rx,user joins a real and an imaginary one"
        )
    receivers = [size for name, size in zip(variable.inner, shape, strict=True) if name == "rx"]
    if len(receivers) == 2 and receivers[0] > receivers[1] == 1:
        yield (
            f"{receivers[0]} receivers of one antenna are taken for one array; if they are users, as in a downlink, "
            "swap rx and user in --axes"
        )
    if not (variable.entry.is_complex or "part" in variable.inner or is_text):
        yield f"'{variable.name}' is real; an imaginary part is joined by --var REAL,IMAG or an axis called part"
    for axis, pick in variable.picks.items():
        if axis in variable.inner and pick == "all":
            yield f"kept every {axis} of {variable.length(axis)}, each as a matrix"
        elif axis in variable.inner:
            kept = f"{axis} {pick_as_text(pick)} of {variable.length(axis)}"
            yield f"kept {kept}, counted from 0; --{axis} takes another, a range, or all"


def _metadata(variables: dict[str, Node]) -> dict[str, str | float]:
    metadata: dict[str, str | float] = {}
    for name, node in variables.items():
        if isinstance(node, Cells) and name.endswith("center_frequency"):
            node = node.first
        if isinstance(node, str):
            metadata[name] = node[:200]
        elif isinstance(node, Array) and node.size == 1 and not node.is_complex:
            value = float(node.whole().item())
            metadata[name] = value if np.isfinite(value) else str(value)
        if len(metadata) == _MAX_METADATA:
            break
    return metadata


class Joined:
    """Files one after another along `axis`. Each is open only while it is read, so there may be thousands."""

    def __init__(
        self, paths: list[Path], opener: Callable[[Path], AbstractContextManager[Variable]], axis: str | None
    ) -> None:
        self._paths = paths
        self._open = opener
        self._lengths = []
        for path in paths:
            with opener(path) as variable:
                self._lengths.append({name: variable.length(name) for name in AXES})
                if path is paths[0]:
                    self.name = variable.name
                    self.picks = variable.picks
                    self.facts = variable.facts
                    self.notes = variable.notes
                    has_drops = variable.has_drops
        self.axis = axis or ("user" if self._lengths[0]["user"] == 1 else "drop")
        self.has_drops = has_drops or self.axis == "drop"
        for path, lengths in zip(paths, self._lengths, strict=True):
            for name in _ORDER[2:]:
                if name != self.axis and lengths[name] != self._lengths[0][name]:
                    raise MimobenchError(
                        f"{path} has {lengths[name]} along {name} and {paths[0]} has {self._lengths[0][name]}; "
                        "join files of one size, or choose the axis with --join"
                    )
        self.facts["join"] = self.axis
        self.notes.append(f"joined {len(paths)} files as {self.axis}s, in the order given; --join changes that")

    def length(self, axis: str) -> int:
        return (sum if axis == self.axis else max)(lengths[axis] for lengths in self._lengths)

    def read(self, drops: slice, users: slice) -> np.ndarray:
        wanted = drops if self.axis == "drop" else users
        pieces = []
        starts = list(accumulate((lengths[self.axis] for lengths in self._lengths), initial=0))
        for path, start, stop in zip(self._paths, starts, starts[1:], strict=False):
            own = slice(max(wanted.start, start) - start, min(wanted.stop, stop) - start)
            if own.start < own.stop:
                with self._open(path) as variable:
                    pieces.append(variable.read(own, users) if self.axis == "drop" else variable.read(drops, own))
        return np.concatenate(pieces, 0 if self.axis == "drop" else -1)

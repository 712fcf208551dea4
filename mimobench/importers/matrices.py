"""Read a variable, piece by piece, as narrowband matrices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from mimobench.data.bank import MAX_MATRICES, MAX_SIDE
from mimobench.errors import MimobenchError
from mimobench.importers.axes import Names
from mimobench.importers.variables import Array, Cells, show_shape

Pick: TypeAlias = int | Literal["all"]
_ORDER = ("drop", "subcarrier", "snapshot", "rx", "user")
_PIECE_ENTRIES = 1 << 21
_MAX_DROP_ENTRIES = 1 << 24


@dataclass(frozen=True)
class Matrices:
    """`outer` names a cell array's own axes, and `inner` those of its entries or of a plain array."""

    name: str
    node: Array | Cells
    outer: Names
    inner: Names
    picks: dict[str, Pick]
    users: int | None

    def __post_init__(self) -> None:
        for axis, pick in self.picks.items():
            if pick != "all" and not 0 <= pick < self._length(axis):
                raise MimobenchError(
                    f"--{axis} {pick} is out of range; '{self.name}' has {self._length(axis)}, counted from 0"
                )
        available = self._length("user")
        if self.users is not None and not 1 <= self.users <= available:
            raise MimobenchError(f"--users {self.users} is impossible; '{self.name}' has {available} users a drop")
        if max(self.rx, self.tx) > MAX_SIDE or not 1 <= self.count <= MAX_MATRICES or not self.rx * self.tx:
            raise MimobenchError(
                f"'{self.name}' would give {self.count:,} matrices of {self.rx:,} x {self.tx:,}, and the limits "
                f"are 1 to {MAX_MATRICES:,} of up to {MAX_SIDE} x {MAX_SIDE}; "
                "check --axes, or group a pool of users with --users"
            )
        if self._drop_entries > _MAX_DROP_ENTRIES:
            raise MimobenchError(f"one drop of '{self.name}' has over {_MAX_DROP_ENTRIES:,} entries; check --axes")

    def _length(self, axis: str) -> int:
        entry = self.node.first if isinstance(self.node, Cells) else self.node
        assert isinstance(entry, Array)
        named = [*zip(self.outer, self.node.shape, strict=False), *zip(self.inner, entry.shape, strict=True)]
        return math.prod(size for name, size in named if name == axis)

    @property
    def rx(self) -> int:
        return self._length("rx")

    @property
    def tx(self) -> int:
        return self.users or self._length("user")

    @property
    def is_pool(self) -> bool:
        """With no drop axis, each group of --users is a drop of its own."""
        return "drop" not in (*self.outer, *self.inner) and self.users is not None

    @property
    def leftover_users(self) -> int:
        return self._length("user") % self.tx

    @property
    def drops(self) -> int:
        return self._length("user") // self.tx if self.is_pool else self._length("drop")

    @property
    def _repeats(self) -> int:
        return math.prod(self._length(axis) for axis, pick in self.picks.items() if pick == "all")

    @property
    def count(self) -> int:
        return self._length("drop") * (self._length("user") // max(self.tx, 1)) * self._repeats

    @property
    def _drop_entries(self) -> int:
        return self.rx * (self.tx if self.is_pool else self._length("user")) * self._repeats * self._length("path")

    def pieces(self) -> Iterator[np.ndarray]:
        """Consecutive drops, each piece as (drops, matrices a drop, Nr, Nt) in complex128."""
        step = max(1, _PIECE_ENTRIES // self._drop_entries)
        for start in range(0, self.drops, step):
            stop = min(start + step, self.drops)
            drops, users = slice(start, stop), slice(0, self._length("user") - self.leftover_users)
            if self.is_pool:
                drops, users = slice(0, 1), slice(start * self.tx, stop * self.tx)
            if isinstance(self.node, Cells):
                values = self._from_cells(self.node, drops, users)
            else:
                values = self._select(self.node, self.inner, {"drop": drops, "user": users})
            groups = values.reshape(len(values), self._repeats, self.rx, -1, self.tx)
            yield groups.transpose(0, 3, 1, 2, 4).reshape(stop - start, -1, self.rx, self.tx)

    def _select(self, array: Array, names: Names, ranges: dict[str, slice]) -> np.ndarray:
        """The picked subcarrier and snapshot, summed over paths, with the axes of `_ORDER`."""
        ranges = ranges | {axis: slice(pick, pick + 1) for axis, pick in self.picks.items() if pick != "all"}
        index = tuple(ranges.get(name, slice(None)) if name else 0 for name in names)
        values, present = np.asarray(array.read(index), np.complex128), [name for name in names if name]
        wanted = ("path", *_ORDER)
        values = values.transpose([present.index(name) for name in wanted if name in present])
        return np.expand_dims(values, [at for at, name in enumerate(wanted) if name not in present]).sum(0)

    def _from_cells(self, cells: Cells, drops: slice, users: slice) -> np.ndarray:
        first = cells.first
        assert isinstance(first, Array)
        expected = self._select(first, self.inner, {}).shape
        each = expected[-1]

        def entry(drop: int, user: int) -> np.ndarray:
            index = tuple({"drop": drop, "user": user}.get(name or "", 0) for name in self.outer)
            array = cells.entry(index)
            place = f"entry {index} of '{self.name}' (counted from 0)"
            if not isinstance(array, Array) or not array.size:
                raise MimobenchError(f"{place} is empty or not numeric; fill it, or leave its drop out of the file")
            # Trailing axes of length 1 vanish, and the number of paths may differ between users.
            names = self.inner[: len(array.shape)]
            fits = len(names) == len(array.shape) and array.size <= _MAX_DROP_ENTRIES
            if fits and all(name or size == 1 for name, size in zip(names, array.shape, strict=True)):
                values = self._select(array, names, {})
                if values.shape == expected and all(pick in (0, "all") or a in names for a, pick in self.picks.items()):
                    return values
            raise MimobenchError(
                f"{place} is {show_shape(array.shape)} and the first is {show_shape(first.shape)}; save equal sizes"
            )

        needed = range(users.start // each, -(-users.stop // each))
        rows = [np.concatenate([entry(drop, user) for user in needed], -1) for drop in range(drops.start, drops.stop)]
        return np.concatenate(rows)[..., users.start % each :][..., : users.stop - users.start]

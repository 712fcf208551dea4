"""Group a source's users into narrowband matrices, piece by piece."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mimobench.data.bank import MAX_MATRICES, MAX_SIDE
from mimobench.errors import MimobenchError
from mimobench.importers.screening import is_usable, user_powers
from mimobench.importers.sources import Joined, Variable

_PIECE_ENTRIES = 1 << 21
_MAX_DROP_ENTRIES = 1 << 24


@dataclass(frozen=True)
class Matrices:
    """With `users` and `skip_bad`, a user whose channel is zero or NaN goes before the groups are formed."""

    source: Variable | Joined
    users: int | None
    skip_bad: bool

    def __post_init__(self) -> None:
        name, available = self.source.name, self.source.length("user")
        if self.users is not None and not 1 <= self.users <= available:
            raise MimobenchError(f"--users {self.users} is impossible; '{name}' has {available} users a drop")
        if max(self.rx, self.tx) > MAX_SIDE or not 1 <= self.most <= MAX_MATRICES or not self.rx * self.tx:
            raise MimobenchError(
                f"'{name}' would give {self.most:,} matrices of {self.rx:,} x {self.tx:,}, and the limits "
                f"are 1 to {MAX_MATRICES:,} of up to {MAX_SIDE} x {MAX_SIDE}; "
                "check --axes, or group a pool of users with --users"
            )
        if not 0 < self._drop_entries <= _MAX_DROP_ENTRIES:
            raise MimobenchError(f"one drop of '{name}' must have 1 to {_MAX_DROP_ENTRIES:,} entries; check --axes")

    @property
    def rx(self) -> int:
        return self.source.length("rx")

    @property
    def tx(self) -> int:
        return self.users or self.source.length("user")

    @property
    def is_pool(self) -> bool:
        """With no drop axis, each group of --users is a drop of its own."""
        return not self.source.has_drops and self.users is not None

    @cached_property
    def blocked(self) -> int:
        """The users that go before grouping."""
        if not (self.users and self.skip_bad):
            return 0
        return sum(int((~_usable_users(values)).sum()) for values in self._read())

    @property
    def _grouped_users(self) -> int:
        return self.source.length("user") - self.blocked * self.is_pool

    @property
    def leftover_users(self) -> int:
        return self._grouped_users % self.tx if self.is_pool or not self.blocked else 0

    @property
    def drops(self) -> int:
        return self._grouped_users // self.tx if self.is_pool else self.source.length("drop")

    @property
    def _repeats(self) -> int:
        return math.prod(self.source.length(axis) for axis, pick in self.source.picks.items() if pick == "all")

    @property
    def most(self) -> int:
        """The number of matrices, if no user is bad."""
        return self.source.length("drop") * (self.source.length("user") // max(self.tx, 1)) * self._repeats

    @property
    def _drop_entries(self) -> int:
        users = self.tx if self.is_pool else self.source.length("user")
        return self.rx * users * self._repeats * self.source.length("path")

    def _read(self) -> Iterator[np.ndarray]:
        """Pieces of (drops, repeats, Nr, users)."""
        drops, users, step = (
            self.source.length("drop"),
            self.source.length("user"),
            _PIECE_ENTRIES // self._drop_entries or 1,
        )
        total, step = (users, step * self.tx) if self.is_pool else (drops, step)
        for start in range(0, total, step):
            part = slice(start, min(start + step, total))
            values = self.source.read(slice(0, 1), part) if self.is_pool else self.source.read(part, slice(0, users))
            yield values.reshape(len(values), self._repeats, self.rx, -1)

    def _groups(self, values: np.ndarray) -> np.ndarray:
        """(drops, groups, repeats, Nr, Nt)"""
        count = values.shape[3] // self.tx
        return values[..., : count * self.tx].reshape(*values.shape[:3], count, self.tx).transpose(0, 3, 1, 2, 4)

    def pieces(self) -> Iterator[np.ndarray]:
        """Consecutive drops, each piece as (drops, matrices a drop, Nr, Nt) in complex128."""
        if not self.drops:
            raise MimobenchError(f"only {self._grouped_users} users are neither zero nor NaN; ask for fewer --users")
        waiting = np.zeros((1, self._repeats, self.rx, 0), complex)
        for values in self._read():
            if self.is_pool:
                waiting = np.concatenate(
                    [waiting, values[..., _usable_users(values)[0]] if self.blocked else values], 3
                )
                groups = self._groups(waiting)[0]
                waiting = waiting[..., len(groups) * self.tx :]
                yield groups
                continue
            for drops in np.split(values, len(values)) if self.blocked else [values]:
                # A drop with too few good users stays as it is, and the screening names it.
                if self.blocked and (usable := _usable_users(drops)[0]).sum() >= self.tx:
                    drops = drops[..., usable]
                yield self._groups(drops).reshape(len(drops), -1, self.rx, self.tx)


def _usable_users(values: np.ndarray) -> np.ndarray:
    return np.asarray(is_usable(user_powers(values)).all(1))

"""Group a source's users into narrowband matrices, piece by piece."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mimobench.data.bank import MAX_GRID_ENTRIES, MAX_MATRICES, MAX_SIDE
from mimobench.errors import MimobenchError
from mimobench.importers.screening import is_usable, user_powers
from mimobench.importers.sources import Joined, Variable, kept_places
from mimobench.importers.tones import Tones, without_dead_tones
from mimobench.importers.variables import MAX_LOADED_BYTES

_PIECE_ENTRIES = 1 << 21


@dataclass(frozen=True)
class Matrices:
    """With `skip_bad`, padding goes first: the antennas, users, subcarriers and snapshots that are never anything but
    zero or NaN. With `users` too, every other bad user goes before the groups are formed.
    """

    source: Variable | Joined
    users: int | None
    skip_bad: bool = False
    shuffle: int | None = None
    test_fraction: float | None = None
    tones: Tones | None = None
    fill_dead_tones: bool = False  # or else they are left out

    def __post_init__(self) -> None:
        name = self.source.name
        available = self.source.length("user")
        rx = self.source.length("rx")
        tx = self._width
        if self.users is not None and not 1 <= self.users <= available:
            raise MimobenchError(f"--users {self.users} is impossible; '{name}' has {available} users a drop")
        if max(rx, tx) > MAX_SIDE or not 1 <= self.most <= MAX_MATRICES or not rx * tx:
            raise MimobenchError(
                f"'{name}' would give {self.most:,} matrices of {rx:,} x {tx:,}, and the limits "
                f"are 1 to {MAX_MATRICES:,} of up to {MAX_SIDE} x {MAX_SIDE}; "
                "check --axes, or group a pool of users with --users"
            )
        if not 0 < self._drop_entries <= MAX_GRID_ENTRIES:
            raise MimobenchError(f"one drop of '{name}' must have 1 to {MAX_GRID_ENTRIES:,} entries; check --axes")
        if self.shuffle is not None and (self.users is None or self.shuffle < 0):
            raise MimobenchError("--shuffle takes a seed of 0 or more, together with --users, whose groups it draws")
        if self.shuffle is not None and self.is_pool and 16 * rx * available * self._stored_repeats > MAX_LOADED_BYTES:
            raise MimobenchError(
                f"'{name}' is over the limit of 1 GiB for --shuffle; keep one subcarrier and snapshot, or fewer users"
            )

    @property
    def rx(self) -> int:
        return int(self._filled["antennas"].sum())

    @property
    def tx(self) -> int:
        return self.users or int(self._filled["users"].sum())

    @property
    def repeats(self) -> int:
        """The matrices of one group of users: one for each subcarrier and snapshot that is kept."""
        return int(self._filled["subcarriers or snapshots"].sum())

    @property
    def is_pool(self) -> bool:
        """With no drop axis, each group of --users is a drop of its own."""
        return not self.source.has_drops and self.users is not None

    @cached_property
    def _filled(self) -> dict[str, np.ndarray]:
        """For the last three axes of a piece, which places are no padding. With `users`, `blocked` counts those."""
        sizes = (self._stored_repeats, self.source.length("rx"), self._width)
        masks = [np.zeros(size, bool) for size in sizes]
        for values in self._stored() if self.skip_bad else []:
            filled = np.isfinite(values) & (values != 0)
            masks[0] |= filled.any((0, 2, 3))
            masks[1] |= filled.any((0, 1, 3))
            if not self.users:
                masks[2] |= filled.any((0, 1, 2))
            if all(mask.all() for mask in masks[: 2 if self.users else 3]):
                break
        names = ("subcarriers or snapshots", "antennas", "users")
        return {name: mask if mask.any() else ~mask for name, mask in zip(names, masks, strict=True)}

    @property
    def padding(self) -> dict[str, list[int]]:
        return {name: np.flatnonzero(~mask).tolist() for name, mask in self._filled.items() if not mask.all()}

    @cached_property
    def _good_users(self) -> np.ndarray:
        """How many each drop has."""
        counts = np.concatenate([_usable_users(values).sum(1) for values in self._read()])
        return counts.sum(keepdims=True) if self.is_pool else counts

    @property
    def blocked(self) -> int:
        """The users that go before grouping."""
        if not (self.users and self.skip_bad):
            return 0
        return self.source.length("drop") * self.source.length("user") - int(self._good_users.sum())

    def remedy_for_bad_users(self) -> str:
        """Flags with which some matrix is left."""
        skipping = replace(self, skip_bad=True)
        most = int(skipping._good_users.max())
        if not most:
            return "check --var and --axes"
        return "leave those out with --skip-bad" + (f" --users {most}" if most < skipping.tx else "")

    @property
    def _grouped_users(self) -> int:
        return self.source.length("user") - (self.blocked if self.is_pool else 0)

    @property
    def leftover_users(self) -> int:
        return self._grouped_users % self._width if self.is_pool or not self.blocked else 0

    @property
    def drops(self) -> int:
        return self._grouped_users // self.tx if self.is_pool else self.source.length("drop")

    @property
    def first_test_drop(self) -> int:
        return round(self.drops * (1 - (self.test_fraction or 0)))

    @property
    def _width(self) -> int:
        """The users of a matrix, padding included."""
        return self.users or self.source.length("user")

    @property
    def _stored_repeats(self) -> int:
        return self.count("subcarrier") * self.count("snapshot")

    def count(self, axis: str) -> int:
        """The subcarriers or the snapshots that are kept."""
        picked = len(kept_places(self.source.picks[axis], self.source.length(axis)))
        return picked - (int(self._dead_tones.sum()) if axis == "subcarrier" and not self.fill_dead_tones else 0)

    @property
    def _dead_tones(self) -> np.ndarray:
        return self.tones.dead_among(self.source.picks["subcarrier"]) if self.tones else np.zeros(1, bool)

    @property
    def most(self) -> int:
        """The number of matrices, if nothing is bad."""
        return self.source.length("drop") * (self.source.length("user") // max(self._width, 1)) * self._stored_repeats

    @property
    def _drop_entries(self) -> int:
        users = self._width if self.is_pool else self.source.length("user")
        return self.source.length("rx") * users * self._stored_repeats * self.source.length("path")

    def _stored(self) -> Iterator[np.ndarray]:
        """Pieces of (drops, repeats, antennas, users), as the source has them."""
        users = self.source.length("user")
        step = _PIECE_ENTRIES // self._drop_entries or 1
        total, step = (users, step * self._width) if self.is_pool else (self.source.length("drop"), step)
        for start in range(0, total, step):
            part = slice(start, min(start + step, total))
            values = self.source.read(slice(0, 1), part) if self.is_pool else self.source.read(part, slice(0, users))
            values = without_dead_tones(values, self._dead_tones, self.fill_dead_tones)
            yield values.reshape(len(values), self._stored_repeats, self.source.length("rx"), -1)

    def _read(self) -> Iterator[np.ndarray]:
        """The same pieces, without padding."""
        for values in self._stored():
            for axis, mask in enumerate(self._filled.values(), 1):
                if not mask.all():
                    values = values.compress(mask, axis)
            yield values

    def _groups(self, values: np.ndarray) -> np.ndarray:
        """(drops, groups, repeats, Nr, Nt)"""
        count = values.shape[3] // self.tx
        return values[..., : count * self.tx].reshape(*values.shape[:3], count, self.tx).transpose(0, 3, 1, 2, 4)

    def pieces(self) -> Iterator[np.ndarray]:
        """Consecutive drops, each piece as (drops, groups of users, repeats, Nr, Nt) in complex128."""
        if not self.drops:
            raise MimobenchError(f"only {self._grouped_users} users are neither zero nor NaN; ask for fewer --users")
        return self._pool_pieces() if self.is_pool else self._drop_pieces()

    def _pool_pieces(self) -> Iterator[np.ndarray]:
        pieces: Iterator[np.ndarray] = (
            values[..., _usable_users(values)[0]] if self.blocked else values for values in self._read()
        )
        if self.shuffle is not None:
            pool = np.concatenate(list(pieces), 3)
            chance = np.random.default_rng(self.shuffle)
            # Each side of the split is shuffled alone, so that no test user has its neighbours in training.
            sides = np.split(np.arange(pool.shape[3]), [self.first_test_drop * self.tx] if self.test_fraction else [])
            order = np.concatenate([chance.permutation(side) for side in sides])
            pieces = (pool[..., part] for part in np.array_split(order, pool.size // _PIECE_ENTRIES + 1))
        waiting = np.zeros((1, self.repeats, self.rx, 0), complex)
        for values in pieces:
            waiting = np.concatenate([waiting, values], 3)
            groups = self._groups(waiting)[0]
            waiting = waiting[..., len(groups) * self.tx :]
            yield groups[:, None]

    def _drop_pieces(self) -> Iterator[np.ndarray]:
        chance = np.random.default_rng(self.shuffle)
        for values in self._read():
            for drops in np.split(values, len(values)) if self.blocked or self.shuffle is not None else [values]:
                # A drop with too few good users stays as it is, and the screening names it.
                if self.blocked and (usable := _usable_users(drops)[0]).sum() >= self.tx:
                    drops = drops[..., usable]
                if self.shuffle is not None:
                    drops = drops[..., chance.permutation(drops.shape[3])]
                yield self._groups(drops)


def _usable_users(values: np.ndarray) -> np.ndarray:
    return np.asarray(is_usable(user_powers(values)).all(1))

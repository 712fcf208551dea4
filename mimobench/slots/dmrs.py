"""The pilots of the PUSCH: TS 38.211, clauses 6.4.1.1.1.1 and 6.4.1.1.3.

The mapping is of type A, from symbol 0 of slot 0, with n_SCID 0. Pilot symbols carry no data, so the pilots are raised
by 3 dB in type 1 and by 4.77 dB in type 2 (TS 38.214, table 6.2.2-1).
"""

import math
from dataclasses import dataclass

import numpy as np

from mimobench.coding.gold import gold_sequence
from mimobench.errors import MimobenchError
from mimobench.slots.choices import is_whole_between
from mimobench.slots.numerology import CELL_IDENTITY, SYMBOLS

MOST_USERS = 12
# By configuration type. Users fill the CDM groups before they share one.
_PORTS = {1: (0, 2, 1, 3, 4, 6, 5, 7), 2: (0, 2, 4, 1, 3, 5, 6, 8, 10, 7, 9, 11)}
_CDM_GROUPS = {1: 2, 2: 3}
# The first symbol of each position, by a position's length and then their number: tables 6.4.1.1.3-3 and -4.
_STARTS: dict[int, dict[int, tuple[int, ...]]] = {
    1: {1: (2,), 2: (2, 11), 3: (2, 7, 11)},
    2: {1: (2,), 2: (2, 10)},
}


@dataclass(frozen=True)
class Dmrs:
    """Pilots at 1 to 3 `positions` in a slot. The number of `users` decides their type and length.

    >>> dmrs = Dmrs(users=6, positions=2)
    >>> dmrs.configuration_type, dmrs.symbols, dmrs.ports
    (1, (2, 3, 10, 11), (0, 2, 1, 3, 4, 6))
    """

    users: int
    positions: int

    def __post_init__(self) -> None:
        if not is_whole_between(self.users, 1, MOST_USERS):
            raise MimobenchError(
                f"--tx {self.users} does not fit a slot, whose pilots tell at most {MOST_USERS} users apart; "
                f"give a whole number from 1 to {MOST_USERS}"
            )
        if self.positions == 4:
            raise MimobenchError("--dmrs 4 is in the standard, and is not supported; give 1 to 3 positions of pilots")
        if not is_whole_between(self.positions, 1, 3):
            raise MimobenchError(
                f"--dmrs {self.positions} is impossible; give 1 or 2 positions of pilots, or 3 with up to 4 users"
            )
        if self.positions not in _STARTS[self.length]:
            raise MimobenchError(
                f"--dmrs {self.positions} does not fit {self.users} users, whose pilots take two symbols a position; "
                "give --dmrs 1 or 2, or --tx 4 or fewer"
            )

    @property
    def configuration_type(self) -> int:
        return 1 if self.users <= 8 else 2

    @property
    def length(self) -> int:
        """The symbols of one position."""
        return 1 if self.users <= 4 else 2

    @property
    def cdm_groups(self) -> int:
        """The sets of subcarriers. Ports in one set differ by their cover codes."""
        return _CDM_GROUPS[self.configuration_type]

    @property
    def ports(self) -> tuple[int, ...]:
        """Each user's antenna port."""
        return _PORTS[self.configuration_type][: self.users]

    @property
    def symbols(self) -> tuple[int, ...]:
        starts = _STARTS[self.length][self.positions]
        return tuple(start + offset for start in starts for offset in range(self.length))

    def pilots(self, subcarriers: int) -> np.ndarray:
        """(symbols, subcarriers, users) for whole PRBs from the carrier's first, and zero where a user has no pilot."""
        count = subcarriers // self.cdm_groups
        # The square root is rounded alike on every machine.
        amplitude = math.sqrt(self.cdm_groups / 2)
        pilots = np.zeros((SYMBOLS, subcarriers, self.users), np.complex64)
        for index, symbol in enumerate(self.symbols):
            signs = _sequence_signs(symbol, count)
            for user, port in enumerate(self.ports):
                places = self._subcarriers_of(port, count)
                cover = self._cover_code(port, index % self.length, count)
                pilots.real[symbol, places, user] = amplitude * cover * signs[:, 0]
                pilots.imag[symbol, places, user] = amplitude * cover * signs[:, 1]
        return pilots

    def _subcarriers_of(self, port: int, count: int) -> np.ndarray:
        group = port // 2 % self.cdm_groups
        pair, member = np.divmod(np.arange(count), 2)
        if self.configuration_type == 1:
            return 4 * pair + 2 * member + group
        return 6 * pair + member + 2 * group

    def _cover_code(self, port: int, offset: int, count: int) -> np.ndarray:
        """The signs w_f w_t of tables 6.4.1.1.3-1 and -2, in the symbol at `offset` within its position."""
        cover = np.ones(count, int)
        if port % 2 == 1:
            cover[1::2] = -1
        if offset == 1 and port >= 2 * self.cdm_groups:
            cover = -cover
        return cover


def _sequence_signs(symbol: int, count: int) -> np.ndarray:
    """The signs (count, 2) of the real and imaginary parts of a symbol's sequence."""
    initial = 2**17 * (symbol + 1) * (2 * CELL_IDENTITY + 1) + 2 * CELL_IDENTITY
    return 1 - 2 * gold_sequence(initial, 2 * count).astype(int).reshape(count, 2)

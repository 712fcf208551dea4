"""Which elements of a slot carry pilots, and which data: TS 38.211, clauses 6.3.1.6 and 6.3.1.7."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mimobench.errors import MimobenchError
from mimobench.slots.choices import is_whole_between
from mimobench.slots.dmrs import Dmrs
from mimobench.slots.numerology import MOST_PRBS, SUBCARRIERS_PER_PRB, SYMBOLS


@dataclass(frozen=True)
class ResourceGrid:
    """14 symbols of `prbs` resource blocks, all of which every user fills.

    >>> grid = ResourceGrid(prbs=4, dmrs=Dmrs(users=2, positions=2))
    >>> grid.data.shape, grid.data_elements
    ((14, 48), 576)
    """

    prbs: int
    dmrs: Dmrs

    def __post_init__(self) -> None:
        if not is_whole_between(self.prbs, 1, MOST_PRBS):
            raise MimobenchError(
                f"--prbs {self.prbs} does not fit a carrier at 30 kHz; give a whole number from 1 to {MOST_PRBS}"
            )

    @property
    def subcarriers(self) -> int:
        return int(self.prbs) * SUBCARRIERS_PER_PRB

    @property
    def data_elements(self) -> int:
        return (SYMBOLS - len(self.dmrs.symbols)) * self.subcarriers

    @cached_property
    def data(self) -> np.ndarray:
        """Whether each element (symbols, subcarriers) carries data. Data elements are in its row-major order."""
        data = np.ones((SYMBOLS, self.subcarriers), bool)
        data[list(self.dmrs.symbols)] = False
        data.flags.writeable = False
        return data

    @cached_property
    def pilots(self) -> np.ndarray:
        """(symbols, subcarriers, users), and zero where a user has no pilot."""
        pilots = self.dmrs.pilots(self.subcarriers)
        pilots.flags.writeable = False
        return pilots

    def fill(self, values: np.ndarray) -> np.ndarray:
        """Slots (slots, symbols, subcarriers, users) of the pilots and these values (slots, data elements, users)."""
        slots = np.repeat(self.pilots[None], len(values), axis=0)
        slots[:, self.data] = values
        return slots

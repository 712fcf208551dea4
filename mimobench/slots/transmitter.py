"""The PUSCH transmitter of all users: TS 38.211, clause 6.3.1, with one layer a user and no precoding.

User k, from 0, has the RNTI k + 1. Only integer arithmetic, division and square roots are used, so a slot has the same
bits on every machine.
"""

from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache

import numpy as np

from mimobench.coding.gold import scrambling_sequence
from mimobench.coding.transport_block import TransportBlock
from mimobench.coding.transport_size import transport_block_size
from mimobench.errors import MimobenchError
from mimobench.signal.qam import places_in_3gpp
from mimobench.slots.dmrs import Dmrs
from mimobench.slots.mcs import Mcs, look_up_mcs
from mimobench.slots.numerology import CELL_IDENTITY
from mimobench.slots.resource_grid import ResourceGrid
from mimobench.slots.settings import SlotSettings


@dataclass(frozen=True)
class Transmitter:
    """Each user sends one transport block a slot. Keep an instance, since it holds its sequences and its codes.

    >>> transmitter = Transmitter.from_options(users=8, prbs=4, mcs=14, dmrs=2)
    >>> transmitter.block.message_bits, transmitter.block.coded_bits
    (1032, 1920)
    >>> symbols = transmitter.encode(np.zeros((5, 8, 1032), np.uint8))
    >>> symbols.shape, transmitter.modulate(symbols).shape
    ((5, 480, 8), (5, 14, 48, 8))
    """

    grid: ResourceGrid
    mcs: Mcs

    @classmethod
    def from_options(cls, *, users: int, prbs: int, mcs: int, dmrs: int, mcs_table: int = 1) -> "Transmitter":
        """`mcs` is an index into the table, and `dmrs` is the number of positions of pilots."""
        return cls(ResourceGrid(prbs, Dmrs(users, dmrs)), look_up_mcs(mcs, mcs_table))

    @property
    def users(self) -> int:
        return int(self.grid.dmrs.users)

    @cached_property
    def block(self) -> TransportBlock:
        # TS 38.214 counts at most 156 elements a PRB towards the size. With a symbol of pilots there are never more.
        coded_bits = self.grid.data_elements * self.mcs.qam.bits
        message_bits = transport_block_size(coded_bits, self.mcs.rate)
        return TransportBlock(message_bits, coded_bits, self.mcs.rate, self.mcs.qam.bits)

    @property
    def code_rate(self) -> float:
        """The message bits over the coded ones, to four places."""
        return round(self.block.message_bits / self.block.coded_bits, 4)

    @cached_property
    def scrambling(self) -> np.ndarray:
        """(users, coded bits)."""
        rntis = range(1, self.users + 1)
        scrambling = np.stack([scrambling_sequence(rnti, CELL_IDENTITY, self.block.coded_bits) for rnti in rntis])
        scrambling.flags.writeable = False
        return scrambling

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """Indices (slots, data elements, users) into `Qam.points`, from messages (slots, users, message bits)."""
        if messages.shape[1:] != (self.users, self.block.message_bits):
            raise MimobenchError(
                f"the messages are {messages.shape}; give (slots, {self.users} users, {self.block.message_bits} bits)"
            )
        if not ((messages == 0) | (messages == 1)).all():
            raise MimobenchError("the messages have values other than 0 and 1; give one bit an entry")
        sent = self.block.encode(messages.astype(np.uint8), self.scrambling)
        qam = self.mcs.qam
        labels = sent.reshape(len(messages), self.users, self.grid.data_elements, qam.bits)
        symbols = qam.symbols_of(labels[..., places_in_3gpp(qam.bits)] ^ 1)
        return np.ascontiguousarray(symbols.swapaxes(1, 2))

    def modulate(self, symbols: np.ndarray) -> np.ndarray:
        """What is sent, (slots, symbols, subcarriers, users), from the indices that `encode` gives."""
        return self.grid.fill(self.mcs.qam.points[symbols])


@lru_cache(16, typed=True)
def transmitter_for(settings: SlotSettings, users: int) -> Transmitter:
    return Transmitter.from_options(users=users, **asdict(settings))

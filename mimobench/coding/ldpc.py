"""The code's shape, and its encoder: clauses 5.3.2 and 5.4.2.1, with one code block and redundancy version 0."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from mimobench.errors import MimobenchError

LEAST_RATE = 0.2
MOST_RATE = 0.95
LEAST_MESSAGE = 12
ITERATIONS = 20  # of the decoder
MOST_MESSAGE = {1: 8448, 2: 3840}
_MESSAGE_COLUMNS = {1: 22, 2: 10}
_CORE_ROWS = 4
_PUNCTURED_COLUMNS = 2
# Each lifting size, with the index of its set.
_LIFTINGS = {
    base << shift: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for shift in range(8)
    if base << shift <= 384
}


@cache
def _tables() -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name("base_graphs.txt"), int)


def require_code_rate(rate: float) -> None:
    if not LEAST_RATE <= rate <= MOST_RATE:
        raise MimobenchError(f"--code-rate {rate:g} is impossible; give a value from {LEAST_RATE} to {MOST_RATE}")


def choose_graph(message_bits: int, rate: float | Fraction) -> int:
    """The base graph, 1 or 2, by clause 6.2.2."""
    return 2 if message_bits <= 292 or (message_bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


@dataclass(frozen=True)
class Code:
    """`k` message bits in a word of `n`. Its variables are the message, the filler bits, then the parity bits.

    The base graph follows from `k` and `n`, unless `given_graph` names it, as a transport block does for its words.

    >>> code = Code(n=4096, k=3072)
    >>> code.graph, code.lifting
    (1, 144)
    """

    n: int
    k: int
    given_graph: int | None = None

    def __post_init__(self) -> None:
        if not LEAST_MESSAGE <= self.k <= MOST_MESSAGE[self.graph] or self.k >= self.n:
            size, remedy = ("long", "fewer") if self.k > MOST_MESSAGE[self.graph] else ("short", "more")
            raise MimobenchError(
                f"a word of {self.n:,} bits, {self.k:,} of them message, is too {size} for the 5G code, which takes "
                f"{LEAST_MESSAGE} to {MOST_MESSAGE[self.graph]:,} message bits; use a dataset with {remedy} --vectors"
            )

    @property
    def graph(self) -> int:
        return self.given_graph or choose_graph(self.k, self.k / self.n)

    @cached_property
    def lifting(self) -> int:
        narrower = ((192, 6), (560, 8), (640, 9)) if self.graph == 2 else ()
        columns = next((count for most, count in narrower if self.k <= most), _MESSAGE_COLUMNS[self.graph])
        return min(size for size in _LIFTINGS if size * columns >= self.k)

    @property
    def first_parity(self) -> int:
        return _MESSAGE_COLUMNS[self.graph] * self.lifting

    @cached_property
    def sent(self) -> np.ndarray:
        """The variable behind each bit of a word. A word longer than the code repeats it."""
        end = {1: 68, 2: 52}[self.graph] * self.lifting
        variables = np.r_[: self.k, self.first_parity : end][_PUNCTURED_COLUMNS * self.lifting :]
        return np.resize(variables, self.n)

    @property
    def checks(self) -> int:
        """Those that matter: past the core, a check whose parity bit is not sent says nothing."""
        return max(_CORE_ROWS * self.lifting, int(self.sent.max()) + 1 - self.first_parity)

    @cached_property
    def rows(self) -> list[np.ndarray]:
        """For each base row in use, the variables of its checks, (lifting, degree). The newest parity bit is last."""
        size = self.lifting
        table = _tables()[_tables()[:, 0] == self.graph]
        rows = (table[table[:, 1] == row] for row in range(-(-self.checks // size)))
        return [row[:, 2] * size + (np.arange(size)[:, None] + row[:, 3 + _LIFTINGS[size]]) % size for row in rows]

    def decodes_perfect_llrs(self, iterations: int) -> bool:
        """Whether the bits that are not sent can be recovered: a check gives one once it knows all its others."""
        known = np.zeros(self.first_parity + len(self.rows) * self.lifting, bool)
        known[self.sent] = True
        known[self.k : self.first_parity] = True
        for _ in range(iterations):
            before = known.copy()
            for row in self.rows:
                known[row[(~before[row]).sum(1) == 1]] = True
        return bool(known[: self.k].all())

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """Words (W, n) from messages (W, k) of zeros and ones."""
        bits = np.zeros((self.first_parity + len(self.rows) * self.lifting, len(messages)), np.uint8)
        bits[: self.k] = messages.T

        def syndrome(row: np.ndarray) -> np.ndarray:
            return np.bitwise_xor.reduce(bits[row], 1)

        # In the sum of the core rows every parity bit cancels, but for one shifted copy of the first block.
        core = np.concatenate(self.rows[:_CORE_ROWS], 1)
        parity, copies = np.unique(core[:, core[0] >= self.first_parity], axis=1, return_counts=True)
        bits[parity[:, copies % 2 == 1][:, 0]] = syndrome(core)
        for row in self.rows[: _CORE_ROWS - 1] + self.rows[_CORE_ROWS:]:
            bits[row[:, -1]] = syndrome(row)
        return bits[self.sent].T

"""What a measure is."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mimobench.scoring.statistics.intervals import per_unit, rate_interval
from mimobench.signal.qam import Qam
from mimobench.slots.transmitter import Transmitter

LLR_LIMIT = 20.0
HARD_LLR = 3.5


def hard_llrs(decided: np.ndarray, qam: Qam) -> np.ndarray:
    return HARD_LLR * (2.0 * qam.bits_of(decided) - 1)


class Shape(NamedTuple):
    """What one row of counts covers: a channel's vectors, or one vector if the dataset has a single drop."""

    vectors: int
    users: int
    bits: int  # of a symbol


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Words:
    """How one user's bits are cut into words of the code."""

    code_rate: float
    channels: int  # of one word


class Feedback(NamedTuple):
    """How to ask a detector again: from channels of the block and their prior, to their extrinsic LLRs."""

    passes: int
    ask: Callable[[np.ndarray, np.ndarray], np.ndarray]


class SentBlocks(NamedTuple):
    """The transport blocks of some slots."""

    transmitter: Transmitter
    messages: np.ndarray  # (slots, users, message bits)


@dataclass(frozen=True)
class Answers:
    """A detector's answers on one block, beside the truth. Symbols are indices, (rows, vectors, users)."""

    decided: np.ndarray
    sent: np.ndarray
    qam: Qam
    llrs: np.ndarray | None
    channels: range
    words: Words | None
    feedback: Feedback | None = None  # the other fields are those of the first pass
    blocks: SentBlocks | None = None  # on slots, whose bits were coded before they were sent
    llr_scale: float = 1.0  # what the LLRs are multiplied by ahead of the decoder

    @property
    def soft_values(self) -> np.ndarray:
        """The LLRs. Hard decisions stand in if there are none."""
        return hard_llrs(self.decided, self.qam) if self.llrs is None else self.llrs

    @cached_property
    def evidence(self) -> np.ndarray:
        """`soft_values`, signed so that positive is right."""
        return self.soft_values * (np.float32(2) * self.qam.bits_of(self.sent) - 1)


class Measure:
    """The figure is the share of trials that fail, or 1 less that share if `higher_is_better`."""

    name: ClassVar[str]
    title: ClassVar[str]  # as it stands in a table
    meaning: ClassVar[str]  # as it stands on an axis
    default_target: ClassVar[float]
    columns: ClassVar[tuple[str, ...]]  # of a result file
    higher_is_better: ClassVar[bool] = False
    soft: ClassVar[bool] = False  # whether it asks for LLRs
    decodes: ClassVar[bool] = False  # whether its trials are words of the code

    def target_for(self, code_rate: float | None) -> float:
        return self.default_target

    def count(self, answers: Answers) -> dict[str, np.ndarray]:
        """What is counted for each row."""
        raise NotImplementedError

    def settle(self, counted: dict[str, np.ndarray], stored: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Turn a whole point's counts into `columns`, if they are not those already.

        A replay gives the point's `stored` counts, and what was chosen for the whole point is then taken from them.
        """
        return counted

    def outcomes(self, counts: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        """Each row's failures and trials."""
        raise NotImplementedError

    def burst(self, counts: np.ndarray, shape: Shape) -> int:
        """The failures that one mishap can cause."""
        return shape.users

    def enough(self, totals: Mapping[str, float], shape: Shape) -> bool:
        """Its part of the stopping rule, from the sum of each column and the number of `rows`."""
        return totals["wrong_vectors"] >= 2000

    def details(self, counts: np.ndarray, shape: Shape) -> dict[str, Any]:
        """Further keys of a point."""
        return {}

    def estimate(self, counts: np.ndarray, shape: Shape) -> Estimate | None:
        """The figure with its 95% interval, or None if these counts cannot give it."""
        if not set(self.columns) <= set(counts.dtype.names or ()):
            return None
        failures, trials = (per_unit(counts["unit"], values) for values in self.outcomes(counts, shape))
        if not trials.any():
            return None
        low, high = rate_interval(failures[trials > 0], trials[trials > 0], self.burst(counts, shape))
        share = float(failures.sum() / trials.sum())
        return Estimate(1 - share, 1 - high, 1 - low) if self.higher_is_better else Estimate(share, low, high)

    def shortfall(self, figure: Any, target: float) -> Any:
        """How far a figure is from the target, on the scale on which curves are interpolated. Positive is worse."""
        if self.higher_is_better:
            return target - np.asarray(figure)
        return np.log(np.maximum(figure, 1e-300)) - math.log(target)

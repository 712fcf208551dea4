"""What is sent to a worker, and what comes back. Only `perform` imports torch."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mimobench.data.blocks import Block
from mimobench.data.recipe import Recipe
from mimobench.running.subjects import Subject
from mimobench.scoring.counting import Tally
from mimobench.scoring.protocol import Protocol


class Unit(NamedTuple):
    """The first `channels` channels of a block, at one SNR."""

    snr_db: float
    block: int
    channels: int


class Outcome(NamedTuple):
    counts: np.ndarray
    certifies: bool
    multiplications: float | None
    llr_mistake: str | None = None  # sought in a point's first block alone


class Scored(NamedTuple):
    outcomes: list[Outcome]
    reads: dict[str, str]  # the state of each file that a plug-in has read
    seconds: float


@dataclass(frozen=True)
class Description:
    record: dict[str, Any]
    identity: str  # a digest of the code, parameters and weights that decide its answers
    declined: str | None
    files: dict[str, str]  # what a machine without this disk needs, as name: path
    reads: dict[str, str] = field(default_factory=dict)  # as in `Scored`, so far
    root: str = ""  # the folder that the names in `reads` start from


@dataclass(frozen=True)
class Describe:
    """Load a detector and say what it is; with a `recipe`, also what it would do on such data."""

    subject: Subject
    recipe: Recipe | None = None
    device: str | None = None
    watched: bool = True  # whether to note the files that it reads

    def perform(self) -> Description:
        from mimobench.scoring import work

        return work.describe_task(self)


@dataclass(frozen=True)
class Check:
    subject: Subject
    recipe: Recipe
    block: Block

    def perform(self) -> dict[str, str | None]:
        from mimobench.scoring import work

        return work.check_task(self)


@dataclass(frozen=True)
class Score:
    """The data are read from `path`, or given in `blocks`, or else rebuilt from `recipe` and held to `checksums`."""

    subject: Subject
    identity: str
    recipe: Recipe
    units: list[Unit]
    checksums: dict[int, bytes]
    tally: Tally
    device: str
    protocol: Protocol
    watched: bool
    path: Path | None = None
    blocks: dict[int, Block] = field(default_factory=dict)
    jitter: bool = False  # whether to move y by a few roundings, to see what the detector makes of those

    def perform(self) -> Scored:
        from mimobench.scoring import work

        return work.score_task(self)


@dataclass(frozen=True)
class Time:
    subject: Subject
    recipe: Recipe

    def perform(self) -> dict[str, Any]:
        from mimobench.scoring import timing

        return timing.time_task(self)

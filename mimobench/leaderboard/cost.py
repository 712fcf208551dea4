"""What a row costs, in real multiplications."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

from mimobench.contract.cost import is_count, is_part_of
from mimobench.files import shipped
from mimobench.inspection.complexity import read_complexity
from mimobench.scoring.results.result import Result


@dataclass(frozen=True)
class Cost:
    alone: float  # for one vector on a channel of its own
    basis: str | None  # stated, counted, incomplete or measured
    for_channel: float | None  # the part that a channel's vectors share, if it is known
    vectors: int  # on each of the set's channels

    @property
    def for_vector(self) -> float | None:
        return None if self.for_channel is None else self.alone - self.for_channel

    @property
    def on_the_set(self) -> float:
        """For each vector, with its share of the channel's part. If that part is not known, nothing is shared."""
        return self.alone - (self.for_channel or 0) * (1 - 1 / self.vectors)


def cost_of(result: Result, snr_db: float | None = None) -> Cost | None:
    """A search's cost is the one measured nearest to `snr_db`, or else to its target."""
    detector = result.metadata.detector
    count = detector.multiplications
    basis = detector.multiplications_basis
    if measured := result.metadata.measured_multiplications:
        if snr_db is None:
            snr_db = result.crossing.snr_db if result.crossing else math.inf
        wanted = max(-999, min(999, snr_db))
        count = measured[min(measured, key=lambda point: abs(float(point) - wanted))]
        basis = "measured"
    if count is None or not is_count(count):
        return None
    if result.recipe.slot:
        return Cost(count, basis, None, 1)
    shared = detector.channel_multiplications
    if shared is None:
        shared = _shared_in_published_tables(result)
    return Cost(count, basis, shared if is_part_of(shared, count) else None, result.recipe.vectors)


def _shared_in_published_tables(result: Result) -> float | None:
    """Results of releases 0.1 and 0.2 do not say what their vectors share, and the published tables do."""
    record = result.metadata
    recipe = result.recipe
    row = _published_rows().get((result.detector, recipe.rx, recipe.tx, recipe.qam))
    if row is None or record.self_reported:
        return None
    # A network may take its depth from its weights, so the one in the table may be another.
    same = record.certifies or row.get("multiplications") == record.detector.multiplications
    return row["channel_multiplications"] if same else None


@cache
def _published_rows() -> dict[tuple[str, int, int, int], dict[str, Any]]:
    tables = map(read_complexity, sorted(shipped("leaderboards/results").glob("complexity*.json")))
    return {
        (row["detector"], row["rx"], row["tx"], row["qam"]): row
        for table in tables
        for row in table["rows"]
        if row.get("channel_multiplications") is not None
    }

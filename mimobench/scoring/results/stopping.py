"""The stopping rule."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mimobench.scoring.measures.base import Measure, Shape

ENOUGH_CHANNELS = 256
ENOUGH_UNITS = 64


@dataclass
class Progress:
    """One point's running sums."""

    measure: Measure
    shape: Shape
    totals: Counter[str] = field(default_factory=Counter)
    channels: int = 0
    units: set[int] = field(default_factory=set)

    def add(self, counts: np.ndarray) -> None:
        self.channels = int(counts["channel"][-1]) + 1
        self.totals["rows"] += len(counts)
        self.totals.update({name: counts[name].sum() for name in counts.dtype.names or ()})
        if len(self.units) < ENOUGH_UNITS:
            self.units.update(counts["unit"].tolist())

    @property
    def enough(self) -> bool:
        spread = self.channels >= ENOUGH_CHANNELS and len(self.units) >= ENOUGH_UNITS
        return spread and self.measure.enough(self.totals, self.shape)


def met_the_rule(counts: np.ndarray, measure: Measure, shape: Shape, channels: int) -> bool:
    """Whether a point has enough, or has all `channels` of its dataset."""
    progress = Progress(measure, shape)
    progress.add(counts)
    return progress.enough or progress.channels == channels


def channels_to_stop(counts: np.ndarray, measure: Measure, shape: Shape, channels: int) -> int:
    """How many of its dataset's `channels` a point would take, judged by the `counts` of its first ones."""
    seen = Progress(measure, shape)
    seen.add(counts)
    for total in range(max(ENOUGH_CHANNELS, ENOUGH_UNITS * seen.channels // len(seen.units)), channels, ENOUGH_UNITS):
        if measure.enough({name: value * total / seen.channels for name, value in seen.totals.items()}, shape):
            return total
    return channels

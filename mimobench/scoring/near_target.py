"""`--near-target`: find the points around a curve's first crossing, and score few others in full."""

import math
from collections.abc import Callable
from functools import cache

from mimobench.scoring.goal import Goal
from mimobench.scoring.measures.base import Estimate

Scoring = Callable[[int], Estimate | None]


def bracket_target(points: int, goal: Goal, probe: Scoring, in_full: Scoring) -> range:
    """The indices of neighbouring points that have been scored `in_full`: around the crossing, or at the curve's end.

    It searches upwards, since a curve may leave its target again. `probe` scores a point's first portion alone.
    """
    probe = cache(probe)
    reached: dict[int, bool] = {}

    def shortfalls(estimate: Estimate | None) -> tuple[float, float]:
        """That of the figure, and that of the better end of its interval."""
        if estimate is None:
            return math.inf, math.inf
        value, *ends = goal.measure.shortfall(estimate, goal.target)
        return value, min(ends)

    def reaches(index: int) -> bool:
        if index not in reached:
            reached[index] = shortfalls(in_full(index))[0] <= 0
        return reached[index]

    def is_promising(index: int) -> bool:
        """Whether its probe reaches the target, or is the bottom of a dip whose interval does."""
        value, at_best = shortfalls(probe(index))
        return value <= 0 or (at_best <= 0 and shortfalls(probe(index + 1))[0] > value)

    last = next((index for index in range(points - 1) if is_promising(index) and reaches(index)), points - 1)
    first = last
    while reaches(first) and first > 0:
        first -= 1
    while first - 1 in reached:
        first -= 1
    return range(first, last + 1)

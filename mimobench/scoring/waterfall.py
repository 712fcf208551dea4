"""`--snr auto`: find where each detector's curve falls, and place points there.

A recipe has the same channels, symbols and unscaled noise at any SNR, so the set is made again with new points.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from mimobench.data.bank import Bank
from mimobench.data.dataset import Dataset
from mimobench.data.rebuild import rebuilt, why_not_rebuildable
from mimobench.errors import MimobenchError
from mimobench.progress import log
from mimobench.running.subjects import Subject
from mimobench.scoring.goal import Goal
from mimobench.scoring.request import Request
from mimobench.scoring.schedule import PointPlan
from mimobench.scoring.scorer import Scorer, under_protocol, with_estimator
from mimobench.scoring.tally import word_channels

AUTO = "auto"
_COARSE_STEP_DB = 4
_COARSE_POINTS = tuple(map(float, range(-20, 57, _COARSE_STEP_DB)))
_WIDEST_REFINED_DB = 16
_FINE_INTERVALS = 16
# Each divides the one before, so that detectors share points. The first is the widest gap that a crossing may span.
_STEPS_DB = (2.0, 1.0, 0.5, 0.25, 0.125)
_LEAST_POINTS = 5
# A curve has met its floor if two coarse steps leave this much of its failures.
_FLOOR_RATIO = 0.7

Failures = Callable[[float], float]


class Levels(NamedTuple):
    """The shares of failures between which a waterfall is drawn."""

    top: float
    bottom: float


def is_auto(snr: object) -> bool:
    return isinstance(snr, str) and snr.strip().lower() == AUTO


def levels_of(goal: Goal) -> Levels:
    if goal.measure.higher_is_better:
        loss = 1 - goal.target
        return Levels(min(loss + 0.25, (1 + loss) / 2), loss / 4)
    highest = 0.9 if goal.measure.decodes else 0.2
    return Levels(max(min(100 * goal.target, highest), goal.target), goal.target / 10)


def place_points(levels: Levels, probe: Callable[[Sequence[float]], Failures]) -> tuple[float, ...] | None:
    """Evenly spaced points from the top of a waterfall to its bottom. None if the curve never falls.

    `probe` prepares some SNRs, and returns the function that gives the share of failures at one of them.
    """
    span = _coarse_span(levels, probe(_COARSE_POINTS))
    if span is None:
        return None
    start, end = span
    spacing: float = _COARSE_STEP_DB
    if 0 < end - start <= _WIDEST_REFINED_DB:
        spacing = (end - start) / _FINE_INTERVALS
        fine = [start + index * spacing for index in range(_FINE_INTERVALS + 1)]
        failures = probe(fine)
        fallen = bisect_left(fine, True, 1, _FINE_INTERVALS, key=lambda snr_db: failures(snr_db) < levels.top)
        done = bisect_left(fine, True, fallen, _FINE_INTERVALS, key=lambda snr_db: failures(snr_db) <= levels.bottom)
        start = fine[fallen - 1]
        end = fine[done]
    # Each end lies up to one spacing of the probes outside the slope.
    least_width = end - start - 2 * spacing
    step = next((step for step in _STEPS_DB if least_width >= _LEAST_POINTS * step), _STEPS_DB[-1])
    # One more at the end, since the probes are too few to see the rarest failures.
    return tuple(index * step for index in range(math.floor(start / step), math.ceil(end / step) + 2))


def _coarse_span(levels: Levels, failures: Failures) -> tuple[float, float] | None:
    """It walks upwards, since a network may fail again far above the SNRs that it was trained for."""
    start = _COARSE_POINTS[0]
    falling: list[float] = []
    for snr_db in _COARSE_POINTS:
        share = failures(snr_db)
        if share >= levels.top and not falling:
            start = snr_db
            continue
        falling.append(share)
        if share <= levels.bottom or (len(falling) > 2 and share > _FLOOR_RATIO * falling[-3]):
            return start, snr_db
    return (start, _COARSE_POINTS[-1]) if falling else None


def require_movable_points(dataset: Dataset, bank: Bank | None = None) -> None:
    if bank is None and (reason := why_not_rebuildable(dataset.recipe)):
        raise MimobenchError(f"--snr auto makes {dataset.name} again at other points, and {reason}; list the points")


def with_own_goal(request: Request, dataset: Dataset) -> Request:
    """A frozen set's measure and target go with its digest, which other points change."""
    return replace(request, snr=None, **request.goal(dataset).as_dict())


def find_points(
    scorer: Scorer, subject: Subject, dataset: Dataset, request: Request, bank: Bank | None = None
) -> tuple[float, ...]:
    """The points for one detector, from the set's first channels. It keeps the set's own if it has no waterfall."""
    goal = request.goal(dataset)
    request = with_own_goal(request, dataset)
    levels = levels_of(goal)
    channels = min(_channels_to_see(levels.bottom, dataset, goal), request.channels(dataset))

    def probe(points: Sequence[float]) -> Failures:
        recipe = replace(dataset.recipe, snr_db=tuple(points), channels=channels)
        job = scorer.job(subject, rebuilt(recipe, f"{dataset.name}-probe", bank), request)
        if job.description.declined:
            return lambda snr_db: 1.0

        @cache
        def failures(snr_db: float) -> float:
            portions = job.portions(snr_db, channels)
            # One portion tells a point that lies before the waterfall.
            for chosen in (portions[:1], portions):
                (plan,) = job.counter.run([PointPlan(chosen)])
                failed, trials = goal.measure.outcomes(job.counter.counts_of(plan), job.shape)
                share = float(failed.sum() / max(trials.sum(), 1))
                if share >= levels.top:
                    break
            return share

        return failures

    described = scorer.describe(with_estimator(subject, request.protocol, dataset.recipe), dataset, request)
    if under_protocol(request.protocol, described).declined:
        return dataset.recipe.snr_db
    if points := place_points(levels, probe):
        return points
    log.warning(
        "Note: %s has no waterfall on %s up to %g dB, so it keeps the set's own points.",
        *(subject.name, dataset.name, _COARSE_POINTS[-1]),
    )
    return dataset.recipe.snr_db


def _channels_to_see(share: float, dataset: Dataset, goal: Goal) -> int:
    """Whole portions, in which this share of the trials is at least one."""
    recipe = dataset.recipe
    trials = recipe.tx / word_channels(dataset) if goal.measure.decodes else recipe.tx * recipe.vectors
    return math.ceil(1 / (share * trials * recipe.portion_channels)) * recipe.portion_channels


def at_points(dataset: Dataset, points: Sequence[float], bank: Bank | None = None) -> Dataset:
    return rebuilt(replace(dataset.recipe, snr_db=tuple(points)), f"{dataset.name}-{AUTO}", bank)

"""Choose among the trials of a tuning run, and tell whether its grid was wide enough."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from mimobench.scoring.results.crossing import first_crossing
from mimobench.scoring.results.result import Result

# A smaller gain is likely to be chance.
LEAST_GAIN_DB = 0.01


class Merit(NamedTuple):
    """Less is better. Curves that do not cross the target go by their shortfall at the end that is nearest."""

    snr_db: float
    shortfall: float


class Edge(NamedTuple):
    """The winner has the last value of `parameter`, and needs `gain_db` less than the trial next to it."""

    parameter: str
    direction: str  # "larger" or "smaller": the values that were not tried
    gain_db: float
    beyond: float  # a value just past the edge


def merit(trial: Result) -> Merit:
    goal = trial.goal
    estimates = [estimate.value for point in trial.points if (estimate := point.estimate(goal.measure))]
    shortfalls = goal.measure.shortfall(estimates, goal.target)
    snr_db = first_crossing([point.snr_db for point in trial.points], shortfalls)
    return Merit(snr_db, shortfalls[0 if snr_db < 0 else -1])


def best_first(trials: list[Result]) -> list[Result]:
    """The winner, and then the others by merit. The first of `trials` has the defaults.

    Of those that come within `LEAST_GAIN_DB` of the best, the defaults win, or else the cheapest does.
    """
    ordered = sorted((trial for trial in trials if trial.counts), key=merit)
    least_db = merit(ordered[0]).snr_db
    if not math.isfinite(least_db):
        return ordered
    plateau = [trial for trial in ordered if merit(trial).snr_db < least_db + LEAST_GAIN_DB]
    winner = min(plateau, key=lambda trial: (trial is not trials[0], _multiplications(trial)))
    return [winner, *(trial for trial in ordered if trial is not winner)]


def gaining_edges(ordered: list[Result], tuning: dict[str, list[str]]) -> Iterator[Edge]:
    """The numeric parameters in which the winner, the first of `ordered`, still gains at the end of their values."""
    winner = ordered[0]
    for name, declared in tuning.items():
        value = _parameters(winner)[name]
        neighbours = [trial for trial in ordered[1:] if _differ_in_one_number(trial, winner, name)]
        if not neighbours:
            continue
        nearest = min(neighbours, key=lambda trial: abs(_parameters(trial)[name] - value))
        step = value - _parameters(nearest)[name]
        others = [*_numbers(declared), *(_parameters(trial)[name] for trial in neighbours)]
        is_inside = any((other - value) * step > 0 for other in others)
        gain_db = merit(nearest).snr_db - merit(winner).snr_db
        if not is_inside and gain_db >= LEAST_GAIN_DB:
            nudge = (1 if step > 0 else -1) if isinstance(value, int) else step / 1000
            yield Edge(name, "larger" if step > 0 else "smaller", gain_db, value + nudge)


def _parameters(trial: Result) -> dict[str, Any]:
    return trial.metadata.detector.parameters


def _multiplications(trial: Result) -> float:
    return trial.metadata.detector.multiplications or math.inf


def _differ_in_one_number(first: Result, second: Result, name: str) -> bool:
    ours = _parameters(first)
    theirs = _parameters(second)
    different = [key for key in ours if ours[key] != theirs[key]]
    # A bool is an int to isinstance, and has no values beyond its two.
    return different == [name] and {type(ours[name]), type(theirs[name])} <= {int, float}


def _numbers(texts: list[str]) -> Iterator[float]:
    for text in texts:
        try:
            yield float(text)
        except ValueError:
            continue

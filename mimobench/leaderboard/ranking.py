"""Rank the results of one dataset."""

import math

from mimobench.scoring.result import Result

STUDY_WEIGHTS = "study-"


def base_name(result: Result) -> str:
    return result.detector.partition("[")[0].partition(" #")[0]


def is_study(result: Result) -> bool:
    """The equal-budget ChannelNets, which belong on the claims page alone."""
    return str(result.weights.get("name")).startswith(STUDY_WEIGHTS)


def competes(result: Result) -> bool:
    """Reference curves, flagged entries and detectors that were told more than the others are shown unranked."""
    extras = result.record.get("csi_aware") or result.record.get("flagged") or is_study(result)
    return bool(result.counts) and result.record["detector"].get("kind") == "detector" and not extras


def has_figure(result: Result) -> bool:
    """To be below the target from the start earns a rank only if the start is the set's first point."""
    crossing = result.crossing
    return crossing is not None and (
        crossing.found or (crossing.snr_db < 0 and crossing.scored[0] == result.recipe.snr_db[0])
    )


def standing(result: Result) -> tuple[float, float, str]:
    """Sorts by the SNR at the target, then, among those that never cross it, by how near they come."""
    snr_db = result.crossing.snr_db if result.crossing and has_figure(result) else math.inf
    nearest = result.points[0].ser if snr_db < 0 else min(point.ser for point in result.points)
    return snr_db, 0 if math.isfinite(snr_db) else nearest, result.label


def rank(results: list[Result]) -> list[tuple[int | None, Result]]:
    """Best first. Neighbours whose paired difference includes zero share a rank; who misses the target has none."""
    ranked: list[tuple[int | None, Result]] = []
    for place, result in enumerate(sorted(filter(competes, results), key=standing), 1):
        if result.crossing is None or not has_figure(result):
            ranked.append((None, result))
        elif ranked and (ahead := ranked[-1][1].crossing) and result.crossing.minus(ahead).low <= 0:
            ranked.append((ranked[-1][0], result))
        else:
            ranked.append((place, result))
    return ranked


def is_ml_at_target(result: Result) -> bool:
    """Whether the points that give its SNR at the target are certified."""
    crossing = result.crossing
    if crossing is None or not has_figure(result):
        return False
    below = [point for point in result.points if point.snr_db < crossing.snr_db]
    return all(point.is_ml for point in [*below[-1:], result.points[len(below)]])


def optimum(results: list[Result]) -> Result | None:
    """What gaps are measured to: certified ML, or else the interference-free bound."""
    own = [result for result in results if result.crossing and not result.record.get("self_reported")]
    exact = [result for result in own if base_name(result) == "ml" and competes(result) and is_ml_at_target(result)]
    return next(iter(exact + [result for result in own if result.record["detector"].get("kind") == "reference"]), None)

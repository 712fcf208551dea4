"""Several results side by side, with what a reader must know of them."""

from collections.abc import Sequence
from typing import TypeVar

from mimobench.scoring.measures import MEASURES
from mimobench.scoring.results import wording
from mimobench.scoring.results.crossing import MAX_GAP_DB
from mimobench.scoring.results.curve import Curve

AnyCurve = TypeVar("AnyCurve", bound=Curve)


def by_dataset(results: Sequence[AnyCurve]) -> list[list[AnyCurve]]:
    groups: dict[object, list[AnyCurve]] = {}
    for result in results:
        if result.counts:
            groups.setdefault((result.digest, result.dataset, result.goal), []).append(result)
    return list(groups.values())


def side_by_side(group: Sequence[Curve]) -> list[list[str]]:
    measure = group[0].goal.measure
    curves = [{point.snr_db: point.estimate(measure) for point in result.points} for result in group]
    rows = [
        [f"{snr:g}", *(wording.figure(curve.get(snr), measure) for curve in curves)]
        for snr in sorted({snr for curve in curves for snr in curve})
    ]
    return [["SNR, dB", *(result.label for result in group)], *rows]


def remarks(group: Sequence[Curve]) -> list[str]:
    measure = group[0].goal.measure
    lines = []
    estimates = [estimate for result in group for point in result.points if (estimate := point.estimate(measure))]
    if not measure.higher_is_better and any(not estimate.value for estimate in estimates):
        lines.append(
            "< before a rate marks a point with no errors: an upper bound, which does not compare with a measured rate."
        )
    if any(result.crossing is None for result in group):
        lines.append(
            f"The target lies between points over {MAX_GAP_DB:g} dB apart, too far to interpolate; add points."
        )
    if any(result.crossing and result.crossing.too_few for result in group):
        lines.append("With too few vectors, the interval does not tell whether the target is reached; score more.")
    if group[0].metadata.by_vector:
        lines.append("The dataset has one drop, so intervals are over its vectors, and hold for those channels alone.")
    if any(estimate[1:] == (0, 1) for estimate in estimates):
        lines.append("An interval of 0 to 1 comes from a single channel, drop or block of words; score more.")
    if drops := group[0].metadata.word_drops:
        spans = f"spans up to {drops} independent draws" if drops > 1 else "lies in one draw"
        lines.append(f"A word of the code {spans} of the channel.")
    for result in group:
        if result.metadata.bounded_measures and (bounded := list(filter(result.bounds, MEASURES.values()))):
            titles = " and the ".join(each.title for each in bounded)
            lines.append(f"{result.detector} bounds the {titles}, and no other measure.")
        if mistake := result.metadata.llr_mistake:
            lines.append(f"{result.detector} gave LLRs that {mistake}.")
        elif measure.soft and min(point.ber_low or 0 for point in result.points) > 0.55:
            lines.append(
                f"Most bits of {result.detector} are wrong, as with a flipped sign; run `mimobench check` on it."
            )
    return lines

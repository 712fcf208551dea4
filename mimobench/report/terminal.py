"""Results as text for a terminal."""

from mimobench.leaderboard.collection import published_results
from mimobench.leaderboard.plausibility import impossibility
from mimobench.leaderboard.ranking import competes, is_ranked, rank
from mimobench.report import wording
from mimobench.report.text import ABSENT, aligned, printable, rate
from mimobench.scoring.crossing import MAX_GAP_DB
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.result import Result


def by_dataset(results: list[Result]) -> list[list[Result]]:
    groups: dict[object, list[Result]] = {}
    for result in results:
        if result.counts:
            groups.setdefault((result.digest, result.dataset, result.goal), []).append(result)
    return list(groups.values())


def report(results: list[Result]) -> str:
    """Each curve in full, then for each dataset the detectors side by side."""
    parts: list[str] = []
    for group in by_dataset(results):
        parts += map(_curve, group)
        if len(group) > 1:
            parts.append(
                "\n".join(
                    [
                        printable(f"{group[0].goal.measure.title} on {group[0].dataset}"),
                        aligned(side_by_side(group), left=0),
                    ]
                )
            )
        parts.append(_summary(group))
    return "\n\n".join(parts)


def _curve(result: Result) -> str:
    lines, own = [f"{result.label} on {result.dataset}"], result.goal.measure
    if weights := result.weights:
        lines.append(f"Weights: {weights['name']}, trained on {weights['trained_on']}")
    if own.decodes and (scale := result.decoder_scale):
        origin = f"fitted on {scale.fitted_on}" if scale.fitted_on else "with none fitted"
        lines.append(f"The decoder gets the LLRs times {scale.value:g}, {origin}.")
    points, rows = result.points, []
    for point in points:
        cells = [("SNR, dB", f"{point.snr_db:g}"), ("Vectors", f"{point.vectors:,}")]
        for measure in (measure for measure in MEASURES.values() if measure.soft == own.soft):
            estimate = point.estimate(measure)
            cells += [
                (measure.title, wording.figure(estimate, measure)),
                ("95% interval", wording.interval(estimate, measure)),
            ]
        if own.soft:
            cells += [("Rate as given", f"{point.rate_as_given:.4f}"), ("LLR scale", f"{point.llr_scale:.3g}")]
        if result.record.get("certifies"):
            cells.append(("Certified", f"{point.certified_vectors:,}{'' if point.is_ml else ', not ML'}"))
        rows.append([text for _, text in cells])
    lines = [*map(printable, lines), aligned([[title for title, _ in cells], *rows], left=0)]
    if "user_ser" in points[0].figures:
        users = [[str(user), *(rate(point.user_ser[user]) for point in points)] for user in range(result.recipe.tx)]
        lines += [
            "SER of each user",
            aligned([["User", *(f"{point.snr_db:g} dB" for point in points)], *users], left=0),
        ]
    return "\n".join([*lines, printable(f"Counts: {result.path}")])


def side_by_side(group: list[Result]) -> list[list[str]]:
    measure = group[0].goal.measure
    curves = [{point.snr_db: point.estimate(measure) for point in result.points} for result in group]
    rows = [
        [f"{snr:g}", *(wording.figure(curve.get(snr), measure) for curve in curves)]
        for snr in sorted({snr for curve in curves for snr in curve})
    ]
    return [["SNR, dB", *(result.label for result in group)], *rows]


def _summary(group: list[Result]) -> str:
    first = group[0]
    official = first.record["dataset"]["official"]
    others = [other for other in published_results(first.dataset) if other.goal == first.goal] if official else []
    rows = [["Detector", "SNR, dB", "95% interval", *["Would rank"] * bool(others)]]
    rows += [
        [result.label, *wording.needed(result), *([_placing(result, others)] if others else [])] for result in group
    ]
    heading = f"SNR needed for {wording.target(first.goal)} on {first.dataset}: {wording.condition(first.recipe)}"
    return "\n".join([printable(heading), aligned(rows), *map(printable, remarks(group, bool(others)))])


def remarks(group: list[Result], ranked: bool = False) -> list[str]:
    measure, lines = group[0].goal.measure, []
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
    if group[0].record.get("by_vector"):
        lines.append("The dataset has one drop, so intervals are over its vectors, and hold for those channels alone.")
    if any(estimate[1:] == (0, 1) for estimate in estimates):
        lines.append("An interval of 0 to 1 comes from a single channel, drop or block of words; score more.")
    if drops := group[0].record.get("word_drops"):
        spans = f"spans up to {drops} independent draws" if drops > 1 else "lies in one draw"
        lines.append(f"A word of the code {spans} of the channel.")
        if not measure.decodes:
            lines.append("The BLER is that of the LLRs as given; --measure bler fits a scale for them first.")
    for result in group:
        if mistake := result.record.get("llr_mistake"):
            lines.append(f"{result.detector} gave LLRs that {mistake}.")
        elif measure.soft and min(point.ber_low for point in result.points) > 0.55:
            lines.append(
                f"Most bits of {result.detector} are wrong, as with a flipped sign; run `mimobench check` on it."
            )
        if ranked and competes(result) and result.provisional and result.crossing and result.crossing.found:
            lines.append(f"{result.detector} is provisional: {wording.WHY_PROVISIONAL[result.provisional]}.")
    return lines


def _placing(result: Result, others: list[Result]) -> str:
    if objection := impossibility(result, others):
        return objection
    if not is_ranked(result):
        return "provisional" if competes(result) and result.crossing and result.crossing.found else ABSENT
    ranks = rank([result, *(other for other in others if other.label != result.label)])
    return f"{ranks[result].place} of {len(ranks)} (95%: {wording.rank_range(ranks[result])})"

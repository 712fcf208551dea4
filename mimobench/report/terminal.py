"""Results as text for a terminal."""

from mimobench.leaderboard.collection import published_results
from mimobench.leaderboard.plausibility import impossibility
from mimobench.leaderboard.ranking import competes, is_ranked, rank
from mimobench.report.columns import rank_range
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.results import wording
from mimobench.scoring.results.comparison import by_dataset, remarks, side_by_side
from mimobench.scoring.results.result import Result
from mimobench.text import ABSENT, aligned, printable, rate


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
    lines = [f"{result.label} on {result.dataset}"]
    own = result.goal.measure
    if weights := result.weights:
        lines.append(f"Weights: {weights['name']}, trained on {weights['trained_on']}")
    scale = result.decoder_scale
    if scale and scale.fitted_on:
        lines.append(f"At each point the decoder gets the LLRs at a scale that is fitted on {scale.fitted_on}.")
    elif scale and own.decodes:
        lines.append(f"The decoder gets the LLRs times {result.scale_at_target:g}, with none fitted.")
    had_decoder = result.metadata.had_decoder
    if had_decoder:
        lines.append("A decoder has helped these LLRs, so they give no achievable rate, SER or BER.")
    if result.passes > 1:
        lines.append(f"The BLER is that after {result.passes} passes, and the rate that of the first.")
    points = result.points
    rows = []
    for point in points:
        cells = [("SNR, dB", f"{point.snr_db:g}"), ("Vectors", f"{point.vectors:,}")]
        if result.recipe.slot:
            cells[-1] = ("Slots", f"{point.channels:,}")
        for measure in (measure for measure in MEASURES.values() if measure.soft == own.soft):
            if had_decoder and not measure.decodes:
                continue
            estimate = point.estimate(measure)
            cells += [
                (measure.title, wording.figure(estimate, measure)),
                ("95% interval", wording.interval(estimate, measure)),
            ]
        if own.soft and not had_decoder:
            cells += [("Rate as given", f"{point.rate_as_given:.4f}"), ("LLR scale", f"{point.llr_scale:.3g}")]
        if scale and scale.fitted_on:
            cells.append(("Decoder's scale", f"{scale.at(point.snr_db):g}"))
        if (nmse := point.figures.get("channel_nmse")) is not None:
            cells.append(("Channel NMSE", rate(nmse) if nmse else "0"))
        if result.metadata.certifies:
            cells.append(("Certified", f"{point.certified_vectors:,}{'' if point.is_ml else ', not ML'}"))
        if result.metadata.proves_errors:
            cells.append(("Proved ML errors", f"{point.proved_wrong_vectors:,} of {point.wrong_vectors:,} vectors"))
        rows.append([text for _, text in cells])
    lines = [*map(printable, lines), aligned([[title for title, _ in cells], *rows], left=0)]
    if points[0].figures.get("user_ser"):
        users = [[str(user), *(rate(point.user_ser[user]) for point in points)] for user in range(result.recipe.tx)]
        lines += [
            "SER of each user",
            aligned([["User", *(f"{point.snr_db:g} dB" for point in points)], *users], left=0),
        ]
    return "\n".join([*lines, printable(f"Counts: {result.path}")])


def _summary(group: list[Result]) -> str:
    first = group[0]
    official = first.metadata.dataset.official
    others = [other for other in published_results(first.dataset) if other.goal == first.goal] if official else []
    rows = [["Detector", "SNR, dB", "95% interval"], *([result.label, *wording.needed(result)] for result in group)]
    notes = remarks(group)
    if others:
        placings = ["Would rank", *(_placing(result, others) for result in group)]
        rows = [[*row, placing] for row, placing in zip(rows, placings, strict=True)]
        notes += [
            f"{result.detector} is provisional: {wording.WHY_PROVISIONAL[result.provisional]}."
            for result in group
            if competes(result) and result.provisional and result.crossing and result.crossing.found
        ]
    heading = f"SNR needed for {wording.target(first.goal)} on {first.dataset}: {wording.condition(first.recipe)}"
    return "\n".join([printable(heading), aligned(rows), *map(printable, notes)])


def _placing(result: Result, others: list[Result]) -> str:
    if objection := impossibility(result, others):
        return objection
    if not is_ranked(result):
        return "provisional" if competes(result) and result.crossing and result.crossing.found else ABSENT
    ranks = rank([result, *(other for other in others if other.label != result.label)])
    return f"{ranks[result].place} of {len(ranks)} (95%: {rank_range(ranks[result])})"

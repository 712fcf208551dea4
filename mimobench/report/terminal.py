"""Results as text for a terminal."""

from mimobench.leaderboard.collection import published_results
from mimobench.leaderboard.ranking import competes, rank
from mimobench.report.wording import aligned, needed, printable, rate, rate_or_bound
from mimobench.scoring.crossing import MAX_GAP_DB
from mimobench.scoring.result import Result


def report(results: list[Result]) -> str:
    """Each curve in full, then for each dataset the detectors side by side."""
    scored = [result for result in results if result.counts]
    parts: list[str] = []
    for dataset in dict.fromkeys(result.dataset for result in scored):
        group = [result for result in scored if result.dataset == dataset]
        parts += map(_curve, group)
        if len(group) > 1:
            parts.append(_side_by_side(group))
        parts.append(_summary(group))
    return "\n\n".join(parts)


def _curve(result: Result) -> str:
    lines, certifies = [f"{result.label} on {result.dataset}"], bool(result.record.get("certifies"))
    if weights := result.weights:
        lines.append(f"Weights: {weights['name']}, trained on {weights['trained_on']}")
    rows = [["SNR, dB", "Vectors", "SER", "95% interval", "BER", "95% interval", *["Certified"] * certifies]]
    for point in result.points:
        row = [f"{point.snr_db:g}", f"{point.vectors:,}"]
        for value, low, high in (
            (point.ser, point.ser_low, point.ser_high),
            (point.ber, point.ber_low, point.ber_high),
        ):
            row += [rate_or_bound(value, high), f"{rate(low)} to {rate(high)}" if value else "no errors"]
        rows.append(row + [f"{point.certified_vectors or 0:,}{'' if point.is_ml else ', not ML'}"] * certifies)
    return "\n".join([*map(printable, lines), aligned(rows, left=0), printable(f"Counts: {result.path}")])


def _side_by_side(group: list[Result]) -> str:
    rows = [["SNR, dB", *(result.detector for result in group)]]
    for points in zip(*(result.points for result in group), strict=True):
        rows.append([f"{points[0].snr_db:g}", *(rate_or_bound(point.ser, point.ser_high) for point in points)])
    lines = [printable(f"SER on {group[0].dataset}"), aligned(rows, left=0)]
    if any(not point.ser for result in group for point in result.points):
        lines.append("< marks a point with no errors: an upper bound, which does not compare with a measured rate.")
    return "\n".join(lines)


def _summary(group: list[Result]) -> str:
    official = group[0].record["dataset"]["official"]
    others = published_results(group[0].dataset) if official else []
    rows = [["Detector", "SNR, dB", "95% interval", *["Would rank"] * bool(others)]]
    rows += [[result.label, *needed(result), *([_placing(result, others)] if others else [])] for result in group]
    lines = [f"SNR needed for an SER of {rate(group[0].target_ser, 0)}", aligned(rows)]
    if any(result.crossing is None for result in group):
        lines.append(
            f"The target lies between points over {MAX_GAP_DB:g} dB apart, too far to interpolate; add points."
        )
    if any(row[-1].startswith("joint") for row in rows):
        lines.append("A joint rank means that these counts cannot separate it from a neighbour on the leaderboard.")
    return "\n".join(lines)


def _placing(result: Result, others: list[Result]) -> str:
    if not (competes(result) and result.crossing and result.crossing.found):
        return "-"
    ranked = [
        entry for entry in rank([result, *(other for other in others if other.label != result.label)]) if entry[0]
    ]
    place = next(place for place, entry in ranked if entry is result)
    tied = sum(other == place for other, _ in ranked) > 1
    return f"{'joint ' * tied}{place} of {len(ranked)}"

"""The labels of curves: they tell the curves apart, and are true of every point."""

from collections.abc import Callable, Mapping, Sequence

from mimobench.leaderboard.ranking import family
from mimobench.scoring.measures.base import Measure
from mimobench.scoring.protocol import TRUE_CHANNEL_NOTE
from mimobench.scoring.results.result import Result

_CODE: list[Callable[[Result], str | None]] = [
    lambda result: f"code rate {result.goal.code_rate:g}" if result.goal.code_rate else None
]
# What else can differ between two results of one name.
_SETTINGS: list[Callable[[Result], str | None]] = [
    lambda result: result.detector,
    lambda result: f"scored by {result.goal.measure.title} {result.target:g}",
    lambda result: "; ".join(result.protocol.notes),
    lambda result: (result.weights and f"weights {result.weights['name']}") or None,
]


def _chosen_label(result: Result, labels: Mapping[str, str]) -> str | None:
    return next((labels[name] for name in (result.label, result.detector, family(result)) if name in labels), None)


def _is_outside_help(caveat: str) -> bool:
    return caveat.endswith(" passes") or caveat == TRUE_CHANNEL_NOTE


def label_of(result: Result, labels: Mapping[str, str]) -> str:
    """A chosen label replaces the name. It cannot hide that weights are used outside what they are known to work on,
    nor that the decoder was fed back, nor that the channel of a slot was given.
    """
    chosen = _chosen_label(result, labels)
    if chosen is None:
        return result.label
    # A label that was chosen for the row's whole label was chosen for this protocol.
    notes = [] if result.label in labels else list(filter(_is_outside_help, result.protocol.notes))
    if trained_for := result.weights.get("trained_for"):
        notes.insert(0, f"trained for {trained_for}")
    return f"{chosen} ({'; '.join(notes)})" if notes else chosen


def for_measure(text: str, result: Result, measure: Measure) -> str:
    """A bound that is drawn by another measure than its own may be none there."""
    if result.is_bound and not result.bounds(measure):
        return f"{text} (no bound on the {measure.title})"
    return text


def told_apart(texts: list[str], results: list[Result]) -> list[str]:
    """The labels `texts`, where two are the same with whatever differs between their results."""
    labels = []
    for index, (text, result) in enumerate(zip(texts, results, strict=True)):
        namesakes = [other for other, other_text in zip(results, texts, strict=True) if other_text == text]
        # A figure that compares codes names each curve's.
        notes = _differences(result, results, _CODE) if result.goal.measure.soft else []
        rivals = [other for other in namesakes if other is not result and _CODE[0](other) == _CODE[0](result)]
        if rivals:
            notes += _differences(result, [result, *rivals], _SETTINGS) or [f"run {texts[: index + 1].count(text)}"]
        labels.append(f"{text} ({', '.join(notes)})" if notes else text)
    return labels


def _differences(result: Result, group: list[Result], facets: Sequence[Callable[[Result], str | None]]) -> list[str]:
    differing = [facet for facet in facets if len(set(map(facet, group))) > 1]
    return [text for facet in differing if (text := facet(result))]


def label_of_line(line: dict[float, Result], labels: Mapping[str, str], x: str) -> str:
    """True of every point: a caveat that only some have says where it holds."""
    results = list(line.values())
    if (
        len({label_of(result, labels) for result in results}) == 1
        and len({r.weights.get("name") for r in results}) == 1
    ):
        return label_of(results[0], labels)
    chosen = next(filter(None, (_chosen_label(result, labels) for result in results)), None)
    notes = []
    if len({result.detector for result in results}) > 1:
        notes.append("parameters differ by point")
    if len({result.weights.get("name") for result in results}) > 1:
        notes.append("weights differ by point")
    places: dict[str, list[str]] = {}
    for place, result in sorted(line.items()):
        for caveat in result.caveats:
            places.setdefault(caveat, []).append(f"{place:g}")
    for caveat, where in places.items():
        if not chosen or caveat.startswith("trained for") or _is_outside_help(caveat):
            notes.append(caveat if len(where) == len(line) else f"at {x} = {', '.join(where)} {caveat}")
    name = chosen or (results[0].detector if len({r.detector for r in results}) == 1 else family(results[0]))
    return f"{name} ({'; '.join(notes)})" if notes else name

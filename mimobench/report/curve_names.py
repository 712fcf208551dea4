"""The labels of curves: they tell the curves apart, and are true of every point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import PureWindowsPath

from mimobench.leaderboard.ranking import family
from mimobench.report.conditions import differing, spec_of
from mimobench.report.quantities import Quantity
from mimobench.scoring.measures.base import Measure
from mimobench.scoring.protocol import TRUE_CHANNEL_NOTE
from mimobench.scoring.results.result import Result

Labels = Mapping[str, str]

_INCOMPLETE = "cost incomplete"
# On slots, the MCS names the code.
_CODE: list[Callable[[Result], str | None]] = [
    lambda result: f"code rate {result.goal.code_rate:g}" if result.goal.code_rate and not result.recipe.slot else None
]
# What else can differ between two results of one name.
_SETTINGS: list[Callable[[Result], str | None]] = [
    lambda result: spec_of(result).name,
    lambda result: result.dataset,
    lambda result: f"scored by {result.goal.measure.title} {result.target:g}",
    lambda result: "; ".join(result.protocol.notes),
]
_WEIGHTS: list[Callable[[Result], str | None]] = [
    lambda result: (result.weights and f"weights {PureWindowsPath(result.weights['name']).name}") or None
]


def _chosen_label(result: Result, labels: Labels) -> str | None:
    return next((labels[name] for name in (result.label, result.detector, family(result)) if name in labels), None)


def _is_outside_help(caveat: str) -> bool:
    return caveat.endswith(" passes") or caveat == TRUE_CHANNEL_NOTE


def label_of(result: Result, labels: Labels) -> str:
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


def told_apart(texts: list[str], results: list[Result], x: str = "") -> list[str]:
    """The labels `texts`, where two are the same with whatever differs between their results, other than `x`."""
    labels = []
    for index, (text, result) in enumerate(zip(texts, results, strict=True)):
        namesakes = [other for other, other_text in zip(results, texts, strict=True) if other_text == text]
        # A figure that compares codes names each curve's.
        notes = _differences(result, results, _CODE) if result.goal.measure.soft and x != "code_rate" else []
        rivals = [other for other in namesakes if other is not result and _CODE[0](other) == _CODE[0](result)]
        if rivals:
            group = [result, *rivals]
            own = spec_of(result).parameters
            varying = [key for key in differing([spec_of(other).parameters for other in group]) if key != x]
            settings = [f"{key} = {own[key]}" for key in varying if key in own]
            settings += _differences(result, group, _SETTINGS)
            # Other parameters come with other weights.
            twins = [other for other in group if all(spec_of(other).parameters.get(k) == own.get(k) for k in varying)]
            settings += _differences(result, twins, _WEIGHTS)
            notes += settings if settings or varying else [f"run {texts[: index + 1].count(text)}"]
        labels.append(f"{text} ({', '.join(notes)})" if notes else text)
    return labels


def _differences(result: Result, group: list[Result], facets: Sequence[Callable[[Result], str | None]]) -> list[str]:
    differing = [facet for facet in facets if len(set(map(facet, group))) > 1]
    return [text for facet in differing if (text := facet(result))]


def label_of_line(line: dict[float, Result], labels: Labels, axis: Quantity) -> str:
    """True of every point: a caveat that only some have says where it holds."""
    results = list(line.values())
    chosen = next(filter(None, (_chosen_label(result, labels) for result in results)), None)
    specs = [spec_of(result) for result in results]
    varying = differing([spec.parameters for spec in specs])
    notes = []
    # Along a parameter or a cost, it goes without saying that the detector changes.
    if axis.owner not in ("detector", "cost"):
        if varying:
            notes.append("parameters differ by point")
        if len({result.weights.get("name") for result in results}) > 1:
            notes.append("weights differ by point")
    places: dict[str, list[str]] = {}
    for place, result in sorted(line.items()):
        for caveat in _caveats_along(result, axis):
            places.setdefault(caveat, []).append(axis.ticks[int(place)] if axis.ticks else f"{place:g}")
    # A label that was chosen for the row's whole label was chosen for this protocol.
    for_protocol = all(result.label in labels for result in results)
    for caveat, where in places.items():
        must_stand = caveat.startswith("trained for") or caveat == _INCOMPLETE
        if not chosen or must_stand or (_is_outside_help(caveat) and not for_protocol):
            notes.append(caveat if len(where) == len(line) else f"at {axis.key} = {', '.join(where)} {caveat}")
    common = {key: text for key, text in specs[0].parameters.items() if key not in varying}
    name = chosen or str(replace(specs[0], parameters=common))
    return f"{name} ({'; '.join(notes)})" if notes else name


def _caveats_along(result: Result, axis: Quantity) -> list[str]:
    if axis.key == "passes":
        return [caveat for caveat in result.caveats if caveat != f"{result.passes} passes"]
    if (
        axis.key.endswith(("multiplications", "cost"))
        and result.metadata.detector.multiplications_basis == "incomplete"
    ):
        return [*result.caveats, _INCOMPLETE]
    return result.caveats

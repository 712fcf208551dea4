"""Choose results, and turn them into the curves that a figure or a table shows."""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mimobench.data.catalogue import frozen_set
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, local_path
from mimobench.leaderboard.ranking import family
from mimobench.plugins.registry import is_ours
from mimobench.plugins.spec import Spec, parse_specs
from mimobench.plugins.sweeps import may_be_swept, swept
from mimobench.progress import log
from mimobench.report.conditions import conditions_of, differing_conditions, in_words, spec_of
from mimobench.report.curve_names import Labels, for_measure, label_of, label_of_line, told_apart
from mimobench.report.lines import lines_of
from mimobench.report.published import published_rows
from mimobench.report.quantities import SNR_AXES, Quantity, Times, axis_name, quantity_of
from mimobench.report.styles import Style, distinct_styles
from mimobench.scoring.goal import goal_for
from mimobench.scoring.measures.base import Estimate, Measure
from mimobench.scoring.results import wording
from mimobench.scoring.results.files import read_result, result_files
from mimobench.scoring.results.result import Result

Sources = Result | PathLike | Iterable[Result | PathLike]
Names = str | Sequence[str] | None


class Curve(NamedTuple):
    label: str
    style: Style
    points: dict[float, Estimate]
    sources: dict[float, Result]  # of each point
    is_prominent: bool = False
    is_level: bool = False  # a detector that lacks the parameter on the x axis


@dataclass(frozen=True)
class Panel:
    """With no `measure`, the curves give the SNR at the target. With no `quantity`, the x axis is `snr_key`."""

    title: str
    x_title: str
    y_title: str
    measure: Measure | None
    target: float | None
    curves: list[Curve]
    results: list[Result]
    quantity: Quantity | None = None
    snr_key: str = "snr_db"

    @property
    def descriptions(self) -> list[str]:
        """Those of the links of users' own among its datasets."""
        return list(dict.fromkeys(result.recipe.description for result in self.results if result.recipe.description))

    @property
    def places(self) -> list[float]:
        return sorted({x for curve in self.curves for x in curve.points})

    def name_of_place(self, x: float) -> str:
        return self.quantity.ticks[int(x)] if self.quantity and self.quantity.ticks else f"{x:g}"


def _names(names: Names) -> list[str]:
    return [str(spec) for text in ([names] if isinstance(names, str) else names or ()) for spec in parse_specs(text)]


def members_of(name: str, results: Sequence[Result]) -> list[str]:
    """`name` if a result goes by it, or else each name of the sweep that it is."""
    if any(name in (result.detector, result.label, family(result)) for result in results):
        return [name]
    try:
        spec = Spec.parse(name)
    except MimobenchError:
        return [name]
    # A parameter that a result has with the very same text is one of text, and no sweep.
    held = {setting for result in results for setting in spec_of(result).parameters.items()}
    keys = [key for key in may_be_swept(spec) if (key, spec.parameters[key]) not in held]
    return [str(member) for member in swept(spec, keys)]


class Choice(NamedTuple):
    results: list[Result]
    own: list[Result]  # the plug-ins', or if there are none and published rows are drawn, all the others


def choose(sources: Sources, detectors: Names, published: Names, dataset: str | None, x: str = "snr") -> Choice:
    given = [
        result
        for source in ([sources] if isinstance(sources, Result | str | os.PathLike) else sources)
        for result in ([source] if isinstance(source, Result) else map(read_result, result_files(local_path(source))))
        if result.counts and dataset in (None, result.dataset)
    ]
    theirs = _names(published)
    order = [member for name in _names(detectors) for member in members_of(name, given)]
    found = {name: _called(name, given) for name in order}
    if unknown := [name for name in order if not found[name] and name not in theirs]:
        raise unknown_name("detector", unknown[0], {result.detector for result in given})
    mine = list(dict.fromkeys(result for name in order for result in found[name])) if order else given
    rows = _published(theirs, mine or given, dataset, whole=axis_name(x) in SNR_AXES)
    # A published row takes the place where `detectors` names it, unless a result of one's own goes by that name.
    placed = [result for name in order for result in found[name] or rows[name]] if order else given
    results = list(dict.fromkeys([*placed, *(row for name in theirs for row in rows[name])]))
    if not results:
        raise MimobenchError("there is nothing to plot; give results that have points")
    plugins = [result for result in mine if not is_ours(spec_of(result).name)]
    return Choice(results, plugins or (mine if theirs else []))


def _published(names: list[str], results: list[Result], dataset: str | None, whole: bool) -> dict[str, list[Result]]:
    if not names:
        return {}
    official = dict.fromkeys(result.dataset for result in results if result.metadata.dataset.official)
    sets = [frozen_set(dataset).name] if dataset else official
    if not sets:
        raise MimobenchError(
            "published rows exist for the frozen sets alone; give results on one, or name it with --dataset"
        )
    by_set = [published_rows(name, names, whole) for name in sets]
    return {name: [rows[name] for rows in by_set if name in rows] for name in names}


def _called(name: str, results: list[Result]) -> list[Result]:
    exact = [result for result in results if name in (result.detector, result.label)]
    return exact or [result for result in results if name == family(result)]


def named_among(names: Names, results: list[Result]) -> list[Result]:
    found = []
    for name in [member for typed in _names(names) for member in members_of(typed, results)]:
        if not _called(name, results):
            raise unknown_name("detector", name, {result.detector for result in results})
        found += _called(name, results)
    return found


def panels_of(
    results: list[Result],
    labels: Labels,
    measure: str | None,
    x: str,
    snr: float | None,
    *,
    own: Collection[Result] = (),
    one_panel: bool = False,
    times: Times | None = None,
) -> list[Panel]:
    """Along the SNR there is one for each dataset, unless `one_panel`. The curves of `own` results stand out."""
    known = {name for result in results for name in (result.detector, result.label, family(result))}
    if unknown := labels.keys() - known:
        raise unknown_name("detector to label", min(unknown), {result.detector for result in results})
    if all(result in own for result in results):
        own = ()
    if axis_name(x) not in SNR_AXES:
        if snr is None and len(points := {snr_db for result in results for snr_db in result.counts}) == 1:
            (snr,) = points
        return [_along_quantity(results, labels, measure, quantity_of(x, results, snr, times), snr, own)]
    if snr is not None:
        raise MimobenchError("--snr picks the point when --x is another quantity, such as tx; leave it out")
    groups: dict[str, list[Result]] = {}
    for result in results:
        groups.setdefault("" if one_panel else result.digest, []).append(result)
    return [_along_snr(group, labels, measure, axis_name(x), own) for group in groups.values()]


def _estimates(result: Result, measure: Measure) -> dict[float, Estimate]:
    estimates = {point.snr_db: estimate for point in result.points if (estimate := point.estimate(measure))}
    if not estimates:
        raise MimobenchError(
            f"{result.label} on {result.dataset} has no {measure.title}; score it with --measure {measure.name}"
        )
    return estimates


def _title(results: list[Result]) -> str:
    """The name of their dataset, if they have only one."""
    first = results[0]
    same = all(result.digest == first.digest or result.dataset == first.dataset for result in results)
    return first.dataset if same and not differing_conditions(results) else ""


def _along_snr(group: list[Result], labels: Labels, name: str | None, x: str, own: Collection[Result]) -> Panel:
    first = group[0]
    goal = first.goal if name in (None, first.measure) else goal_for(first.digest, name, recipe=first.recipe)
    measure = goal.measure
    varying = differing_conditions(group)
    texts = []
    for result in group:
        text = for_measure(label_of(result, labels), result, measure)
        texts.append(", ".join([text, *in_words(conditions_of(result), varying)]))
    prominent = [result in own for result in group]
    curves = []
    for result, text, style in zip(group, told_apart(texts, group), distinct_styles(group, prominent), strict=True):
        # An uncoded figure goes with the uncoded Eb/N0, however the result was scored.
        offset = result.recipe.snr_over_ebn0_db(result.goal.code_rate if measure.soft else None) if x == "ebn0" else 0
        points = {snr_db - offset: value for snr_db, value in _estimates(result, measure).items()}
        curves.append(Curve(text, style, points, dict.fromkeys(points, result), result in own))
    targets = {result.target for result in group if result.goal.measure is measure} or {goal.target}
    target = targets.pop() if len(targets) == 1 else None
    return Panel(_title(group), SNR_AXES[x], measure.meaning, measure, target, curves, group, snr_key=f"{x}_db")


def _along_quantity(
    results: list[Result], labels: Labels, name: str | None, axis: Quantity, snr: float | None, own: Collection[Result]
) -> Panel:
    first = results[0]
    measure = goal_for(first.digest, name or first.measure).measure
    lines = lines_of(results, axis)
    if not lines:
        raise MimobenchError(f"no result has a figure for {axis.key}; choose another --x")
    firsts = [next(iter(line.results.values())) for line in lines]
    texts = [", ".join([label_of_line(line.results, labels, axis), *line.conditions]) for line in lines]
    texts = told_apart(texts, firsts, axis.key)
    styles = distinct_styles(firsts, [result in own for result in firsts])
    curves = []
    for line, result, text, style in zip(lines, firsts, texts, styles, strict=True):
        values = {member: _value(member, measure, snr, first) for member in dict.fromkeys(line.results.values())}
        points = {place: value for place, member in line.results.items() if (value := values[member])}
        label = for_measure(text, result, measure)
        curves.append(Curve(label, style, points, line.results, result in own, line.is_level))
    if snr is not None:
        y_title = f"{measure.meaning} at {snr:g} dB"
        return Panel(_title(results), axis.title, y_title, measure, None, curves, results, axis)
    # With several codes, the title names none. A slot's goal is worded so.
    one_code = all(result.goal.code_rate == first.goal.code_rate for result in results)
    y_title = f"SNR for {wording.target(first.goal if one_code else replace(first.goal, on_slots=True))}, dB"
    return Panel(_title(results), axis.title, y_title, None, None, curves, results, axis)


def _value(result: Result, measure: Measure, snr: float | None, first: Result) -> Estimate | None:
    if snr is not None:
        if snr not in (estimates := _estimates(result, measure)):
            raise MimobenchError(f"{result.label} on {result.dataset} has no point at {snr:g} dB; choose another --snr")
        return estimates[snr]
    if result.goal.measure is not measure or result.target != first.target:
        raise MimobenchError(
            "the SNR at the target needs results of one measure and target; score them so, or give --snr"
        )
    crossing = result.crossing
    if not (crossing and crossing.found):
        log.warning(
            "Note: %s does not cross its target on %s, so that point is left out.", result.label, result.dataset
        )
        return None
    return Estimate(crossing.snr_db, crossing.low, crossing.high)

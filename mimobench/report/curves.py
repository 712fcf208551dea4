"""Choose results, and turn them into the curves that a figure or a table shows."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mimobench.data.catalogue import frozen_set
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, local_path
from mimobench.leaderboard.collection import published_results
from mimobench.leaderboard.ranking import competes, family, standing
from mimobench.plugins.spec import parse_specs
from mimobench.progress import log
from mimobench.report.curve_names import for_measure, label_of, label_of_line, told_apart
from mimobench.report.styles import Style, styles_for
from mimobench.scoring.goal import goal_for
from mimobench.scoring.measures.base import Estimate, Measure
from mimobench.scoring.results import wording
from mimobench.scoring.results.files import read_result, result_files
from mimobench.scoring.results.result import Result
from mimobench.signal.snr import snr_over_ebn0_db

Sources = Result | PathLike | Iterable[Result | PathLike]
Names = str | Sequence[str] | None
_AXES = {"snr": "SNR, dB", "ebn0": "Eb/N0, dB"}
_FIELDS = {
    "tx": "Users",
    "rx": "Receive antennas",
    "qam": "QAM order",
    "csi_snr_db": "CSI SNR, dB",
    "power_spread_db": "Power spread, dB",
    "k_factor": "K factor, dB",
}
_SPELLINGS = {
    "users": "tx",
    "csi_snr": "csi_snr_db",
    "power_spread": "power_spread_db",
    "snr_db": "snr",
    "ebn0_db": "ebn0",
}


class Curve(NamedTuple):
    label: str
    style: Style
    points: dict[float, Estimate]


@dataclass(frozen=True)
class Panel:
    """With no `measure`, the curves give the SNR at the target."""

    title: str
    x_title: str
    y_title: str
    measure: Measure | None
    target: float | None
    curves: list[Curve]
    results: list[Result]

    @property
    def descriptions(self) -> list[str]:
        """Those of the links of users' own among its datasets."""
        return list(dict.fromkeys(result.recipe.description for result in self.results if result.recipe.description))


def _names(names: Names) -> list[str]:
    return [str(spec) for text in ([names] if isinstance(names, str) else names or ()) for spec in parse_specs(text)]


def choose(sources: Sources, detectors: Names, published: Names, dataset: str | None) -> list[Result]:
    results = [
        result
        for source in ([sources] if isinstance(sources, Result | str | os.PathLike) else sources)
        for result in ([source] if isinstance(source, Result) else map(read_result, result_files(local_path(source))))
        if result.counts and dataset in (None, result.dataset)
    ]
    if wanted := _names(detectors):
        results = [result for name in wanted for result in _called(name, results)]
    if ours := _names(published):
        names = (
            [frozen_set(dataset).name]
            if dataset
            else dict.fromkeys(r.dataset for r in results if r.metadata.dataset.official)
        )
        if not names:
            raise MimobenchError(
                "published rows exist for the frozen sets alone; give results on one, or name it with --dataset"
            )
        for name in names:
            rows = [row for row in published_results(name) if competes(row) or row.is_bound]
            results += [
                min([*_called(detector, rows), *(row for row in rows if family(row) == detector)], key=standing)
                for detector in ours
            ]
    if not results:
        raise MimobenchError("there is nothing to plot; give results that have points")
    return results


def _called(name: str, results: list[Result]) -> list[Result]:
    if found := [result for result in results if name in (result.detector, result.label)] or [
        result for result in results if name == family(result)
    ]:
        return found
    raise unknown_name("detector", name, {result.detector for result in results})


def panels_of(
    results: list[Result], labels: Mapping[str, str], measure: str | None, x: str, snr: float | None
) -> list[Panel]:
    """One for each dataset, or a single one if `x` is a field of their recipes."""
    known = {name for result in results for name in (result.detector, result.label, family(result))}
    if unknown := labels.keys() - known:
        raise unknown_name("detector to label", min(unknown), {result.detector for result in results})
    x = _SPELLINGS.get(x.lower().replace("-", "_"), x.lower().replace("-", "_"))
    if x not in _AXES:
        return [_across_datasets(results, labels, measure, x, snr)]
    if snr is not None:
        raise MimobenchError("--snr picks the point when --x is a field of the recipes, such as tx; leave it out")
    groups: dict[str, list[Result]] = {}
    for result in results:
        groups.setdefault(result.digest, []).append(result)
    return [_along_snr(group, labels, measure, x) for group in groups.values()]


def _estimates(result: Result, measure: Measure) -> dict[float, Estimate]:
    estimates = {point.snr_db: estimate for point in result.points if (estimate := point.estimate(measure))}
    if not estimates:
        raise MimobenchError(
            f"{result.label} on {result.dataset} has no {measure.title}; score it with --measure {measure.name}"
        )
    return estimates


def _along_snr(group: list[Result], labels: Mapping[str, str], name: str | None, x: str) -> Panel:
    first = group[0]
    goal = first.goal if name in (None, first.measure) else goal_for(first.digest, name, recipe=first.recipe)
    measure = goal.measure
    curves = []
    texts = told_apart([for_measure(label_of(result, labels), result, measure) for result in group], group)
    for result, text, style in zip(group, texts, styles_for(group), strict=True):
        # An uncoded figure goes with the uncoded Eb/N0, however the result was scored.
        bits = result.shape.bits * ((result.goal.code_rate or 1) if measure.soft else 1)
        offset = snr_over_ebn0_db(result.recipe.rx, result.recipe.tx, bits) if x == "ebn0" else 0
        curves.append(
            Curve(
                text,
                style,
                {snr_db - offset: value for snr_db, value in _estimates(result, measure).items()},
            )
        )
    targets = {result.target for result in group if result.goal.measure is measure} or {goal.target}
    target = targets.pop() if len(targets) == 1 else None
    return Panel(first.dataset, _AXES[x], measure.meaning, measure, target, curves, group)


def _across_datasets(
    results: list[Result], labels: Mapping[str, str], name: str | None, x: str, snr: float | None
) -> Panel:
    first = results[0]
    measure = goal_for(first.digest, name or first.measure).measure
    if snr is None and len(points := {snr_db for result in results for snr_db in result.counts}) == 1:
        (snr,) = points
    lines: dict[tuple[object, ...], dict[float, Result]] = {}
    for result in results:
        fields = {key: value for key, value in result.recipe.as_dict().items() if isinstance(value, int | float)}
        if x not in fields:
            raise unknown_name(f"axis for {result.dataset}", x, [*_AXES, *fields])
        line = lines.setdefault((family(result), str(result.protocol.flags), result.goal.code_rate), {})
        if line.setdefault(fields[x], result) is not result:
            raise MimobenchError(f"{result.label} has two results with {x} = {fields[x]:g}; give one for each value")
    firsts = [next(iter(line.values())) for line in lines.values()]
    texts = told_apart([label_of_line(line, labels, x) for line in lines.values()], firsts)
    texts = [for_measure(text, result, measure) for text, result in zip(texts, firsts, strict=True)]
    curves = [
        Curve(
            text,
            style,
            {place: value for place, result in sorted(line.items()) if (value := _value(result, measure, snr, first))},
        )
        for line, text, style in zip(lines.values(), texts, styles_for(firsts), strict=True)
    ]
    if snr is None:
        return Panel("", _FIELDS.get(x, x), f"SNR for {wording.target(first.goal)}, dB", None, None, curves, results)
    return Panel("", _FIELDS.get(x, x), f"{measure.meaning} at {snr:g} dB", measure, None, curves, results)


def _value(result: Result, measure: Measure, snr: float | None, first: Result) -> Estimate | None:
    if snr is not None:
        if snr not in (estimates := _estimates(result, measure)):
            raise MimobenchError(f"{result.label} on {result.dataset} has no point at {snr:g} dB; choose another --snr")
        return estimates[snr]
    if result.goal != first.goal or measure is not first.goal.measure:
        raise MimobenchError(
            "the SNR at the target needs results of one measure and target; score them so, or give --snr"
        )
    crossing = result.crossing
    if not (crossing and crossing.found):
        log.warning(
            "Note: %s does not cross its target on %s, so that point is left out.", result.label, result.dataset
        )
        return None
    return Estimate(crossing.snr_db, max(crossing.low, crossing.scored[0]), min(crossing.high, crossing.scored[1]))

"""The figures and tables of an experiment: which rows each needs, and how it shows them."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import product
from typing import Any

from mimobench.errors import MimobenchError, unknown_name
from mimobench.experiments.contenders import PROTOCOL_KEYS, Contender, Roster
from mimobench.experiments.datasets import PlannedSet
from mimobench.experiments.rows import Row
from mimobench.experiments.section import Section
from mimobench.plugins.spec import Spec, parse_specs
from mimobench.plugins.sweeps import require_sweep_size
from mimobench.report.figures import SIZES, Marks
from mimobench.report.published import published_rows
from mimobench.report.quantities import AXES_OF_ANY_RESULT, SNR_AXES, axis_name, numeric_fields, require_effect
from mimobench.running.subjects import Subject
from mimobench.scoring.measures import measure_named
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.request import Request, chosen_points
from mimobench.scoring.results.result import Result
from mimobench.scoring.waterfall import is_auto, require_movable_points
from mimobench.signal.snr import parse_snr

_REQUEST_KINDS: dict[str, type] = {
    "measure": str,
    "target": float,
    "max_vectors": int,
    "full": bool,
    "near_target": bool,
}
_SHARED_KEYS = (
    *("dataset", "detector", "published", "label", "x", "snr", "size", "cite"),
    *("code_rate", *_REQUEST_KINDS, *PROTOCOL_KEYS),
)
FIGURE_KEYS = (*_SHARED_KEYS, "format", "highlight", *Marks._fields)
TABLE_KEYS = (*_SHARED_KEYS, "caption")
_FORMATS = ("pdf", "svg", "png")


@dataclass(frozen=True)
class Entry:
    """What gives one result: a row to score, or one that is published."""

    source: Row | Result
    dataset: PlannedSet
    names: tuple[str, ...]  # that it answers to in the file, the most exact first


@dataclass(frozen=True)
class Exhibit:
    section: Section
    formats: list[str]  # the endings of its files, besides csv
    entries: list[Entry]  # in the order of the curves
    labels: dict[str, str]  # by the first of an entry's names
    highlight: list[str] | None
    measure: str | None
    x: str
    point: float | None  # the SNR that is shown against another quantity
    size: str
    cite: bool
    marks: Marks
    caption: str | None

    @property
    def rows(self) -> list[Row]:
        return [entry.source for entry in self.entries if isinstance(entry.source, Row)]

    @property
    def file_names(self) -> list[str]:
        return [f"{self.section.name}.{ending}" for ending in (*self.formats, "csv")]


def read_exhibit(section: Section, is_table: bool, sets: list[PlannedSet], roster: Roster) -> Exhibit:
    """`sets` are those that its `dataset` names."""
    if "published" not in section:
        section.require("detector", '["mmse", "ep"]')
    x = section.one("x", str, "snr")
    entries = _entries(section, sets, roster, axis_name(x) in SNR_AXES)
    formats = [_known(section, "format", ending, _FORMATS) for ending in section.many("format", str)]
    exhibit = Exhibit(
        section=section,
        formats=["tex"] if is_table else formats or ["pdf"],
        entries=entries,
        labels=_labels(section, entries, roster),
        highlight=_known_names(section, "highlight", section.many("highlight", str), entries) or None,
        measure=section.one("measure", str),
        x=x,
        point=_point(section, x),
        size=_known(section, "size", section.one("size", str, "column"), SIZES),
        cite=section.one("cite", bool, False),
        marks=Marks(*(section.one(key, bool, True) for key in Marks._fields)),
        caption=section.one("caption", str),
    )
    with section.naming("x"):
        _require_axis(exhibit)
    with section.naming():
        _require_one_goal(exhibit)
    return exhibit


def _known(section: Section, key: str, value: str, known: Collection[str]) -> str:
    if value not in known:
        raise section.error(key, str(unknown_name(key, value, known)))
    return value


def _point(section: Section, x: str) -> float | None:
    snr = section.points("snr")
    if snr is None or is_auto(snr) or axis_name(x) in SNR_AXES:
        return None
    with section.naming("snr"):
        points = parse_snr(snr)
    if len(points) > 1:
        raise section.error("snr", f"against {x}, it picks one point; give one, or none for the SNR at the target")
    return points[0]


def _specs(section: Section, key: str) -> list[Spec]:
    with section.naming(key):
        return [spec for text in section.many(key, str) for spec in parse_specs(text)]


def _entries(section: Section, sets: list[PlannedSet], roster: Roster, along_snr: bool) -> list[Entry]:
    """A name that is both a detector and published is the published row, in the detector's place."""
    published = _published(section, sets, along_snr)
    shared = roster.protocol_options(section)
    entries: list[Entry] = []
    for typed in _specs(section, "detector"):
        if str(typed) in published:
            entries += published.pop(str(typed))
            continue
        with section.naming("detector"):
            contenders = roster.contenders(section, typed)
        for contender in contenders:
            options = shared | contender.options | {"code_rate": section.many("code_rate", float) or [None]}
            with section.naming():
                require_sweep_size("it", len(entries) + len(sets) * math.prod(map(len, options.values())))
            names = (str(contender.name), str(typed), typed.name)
            for dataset, *values in product(sets, *options.values()):
                row = _row(section, contender, dataset, dict(zip(options, values, strict=True)))
                entries.append(Entry(row, row.dataset, names))
    entries += [entry for rows in published.values() for entry in rows]
    if not entries:
        raise section.error("", "it has nothing to draw; name a detector")
    return entries


def _published(section: Section, sets: list[PlannedSet], whole: bool) -> dict[str, list[Entry]]:
    entries: dict[str, list[Entry]] = {str(spec): [] for spec in _specs(section, "published")}
    for dataset in sets if entries else ():
        if not dataset.official:
            raise section.error("published", f"{dataset.name} is no frozen set, so it has no published rows; name one")
        with section.naming("published"):
            rows = published_rows(dataset.name, list(entries), whole)
        for name, row in rows.items():
            entries[name].append(Entry(row, dataset, (row.detector, name, Spec.parse(name).name)))
    return entries


def _row(section: Section, contender: Contender, dataset: PlannedSet, options: dict[str, Any]) -> Row:
    estimator = options.pop("estimator", None)
    ahead = estimator and Subject(str(estimator), estimator)
    code_rate = options.pop("code_rate")
    arguments = {key: section.one(key, kind) for key, kind in _REQUEST_KINDS.items() if key in section}
    snr = section.points("snr")
    auto = is_auto(snr) or (dataset.auto and snr is None)
    with section.naming("snr"):
        points = None if snr is None or auto else parse_snr(snr)
        if points and dataset.auto:
            dataset = dataset.at(points)
        chosen_points(dataset, points)
        if auto:
            require_movable_points(dataset, dataset.bank)
    with section.naming():
        protocol = Protocol.from_arguments(options | {"estimator": ahead and ahead.name})
        request = Request(points, protocol=protocol, code_rate=code_rate, mention_reuse=False, **arguments)
        request.require_possible(dataset)
        if snr is None:
            dataset = dataset.under_code(request.goal(dataset).code_rate)
    return Row(contender, Subject(str(contender.spec), contender.spec, estimator=ahead), dataset, request, auto)


def _known_names(section: Section, key: str, names: list[str], entries: list[Entry]) -> list[str]:
    """A published row that is left out keeps its name."""
    known = {name for entry in entries for name in entry.names} | set(map(str, _specs(section, "published")))
    if unknown := [name for name in names if name not in known]:
        raise section.error(key, str(unknown_name("detector", unknown[0], known)))
    return names


def _labels(section: Section, entries: list[Entry], roster: Roster) -> dict[str, str]:
    given = section.one("label", dict, {})
    for name in _known_names(section, "label", list(given), entries):
        if not isinstance(given[name], str):
            raise section.error("label", f'cannot read the label of {name}; write label = {{ "{name}" = "TEXT" }}')
    labels = {}
    lookups: list[Callable[[str], str | None]] = [given.get, roster.label_of]
    for entry in entries:
        if texts := [text for lookup in lookups for name in entry.names if (text := lookup(name))]:
            labels[entry.names[0]] = texts[0]
    return labels


def _require_axis(exhibit: Exhibit) -> None:
    fields = set.intersection(*(set(numeric_fields(entry.dataset.recipe)) for entry in exhibit.entries))
    parameters: set[str] = set()
    for entry in exhibit.entries:
        source = entry.source
        parameters.update(
            source.contender.variant.numbers if isinstance(source, Row) else source.metadata.detector.parameters
        )
    known = {*AXES_OF_ANY_RESULT, *fields, *parameters}
    if exhibit.x not in known and axis_name(exhibit.x) not in known:
        raise unknown_name("axis", exhibit.x, known)
    for entry in exhibit.entries:
        require_effect(axis_name(exhibit.x), entry.dataset.recipe)
    if axis_name(exhibit.x) == "code_rate" and not all(row.request.goal(row.dataset).code_rate for row in exhibit.rows):
        raise MimobenchError('it needs a code; add measure = "bler", and a list as code_rate')


def _require_one_goal(exhibit: Exhibit) -> None:
    published = [entry.source for entry in exhibit.entries if isinstance(entry.source, Result)]
    goals = [row.request.goal(row.dataset) for row in exhibit.rows]
    measures = {goal.measure.name for goal in [*goals, *(result.goal for result in published)]}
    if exhibit.measure is None and len(measures) > 1:
        raise MimobenchError(f"its datasets are judged by {' and '.join(sorted(measures))}; choose one as measure")
    measure = measure_named(exhibit.measure or measures.pop())
    for result in published:
        if not result.points[0].estimate(measure):
            raise MimobenchError(f"the published {result.detector} has no {measure.title}; score it as a detector")
        if exhibit.point is not None and exhibit.point not in result.counts:
            raise MimobenchError(f"the published {result.detector} has no point at {exhibit.point:g} dB; change snr")
    if axis_name(exhibit.x) not in SNR_AXES and exhibit.point is None:
        targets = {(goal.measure.name, goal.target) for goal in [*goals, *(result.goal for result in published)]}
        if len(targets) > 1 or targets.pop()[0] != measure.name:
            raise MimobenchError("the SNR at the target needs rows of one measure and target; give target, or one snr")

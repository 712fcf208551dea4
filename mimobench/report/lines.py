"""Which results are joined by a line when the x axis is not the SNR."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mimobench.errors import MimobenchError
from mimobench.leaderboard.ranking import family
from mimobench.report.conditions import conditions_of, differing, differing_conditions, in_words, spec_of
from mimobench.report.quantities import Quantity
from mimobench.scoring.results.result import Result


class Line(NamedTuple):
    results: dict[float, Result]  # by their places, ascending
    conditions: list[str]  # in words, those that set it apart from the detector's other lines
    is_level: bool  # whether it is one result that has no such parameter, repeated across the axis


def lines_of(results: Sequence[Result], axis: Quantity) -> list[Line]:
    """One for each detector. Where two of its results would share a place, whatever differs between them parts it."""
    if axis.owner == "cost":
        results = [result for result in results if axis.place(result) is not None]
    groups = _grouped(results, lambda result: _line_key(result, axis))
    if axis.owner == "dataset":
        clashes = [clash for group in groups for clash in _grouped(group, axis.place)]
        parting = list(dict.fromkeys(name for clash in clashes for name in differing_conditions(clash)))
    else:
        parting = differing_conditions(results)
    if axis.key == "code_rate":
        parting = [name for name in parting if name != "mcs"]
    places = sorted({place for result in results if (place := axis.place(result)) is not None})
    lines = []
    for group in groups:
        for alike in _parted(group, conditions_of, parting):
            clashes = _grouped(alike, axis.place)
            parameters = [name for clash in clashes for name in differing([_parameters(one) for one in clash])]
            parameters = [name for name in parameters if name != axis.key]
            for members in _parted(alike, _parameters, parameters):
                lines.append(_line(members, axis, places, in_words(conditions_of(members[0]), parting)))
    return lines


def _parameters(result: Result) -> dict[str, str]:
    return spec_of(result).parameters


def _grouped(results: Sequence[Result], key: Callable[[Result], object]) -> list[list[Result]]:
    groups: dict[object, list[Result]] = {}
    for result in results:
        groups.setdefault(key(result), []).append(result)
    return list(groups.values())


def _parted(
    results: Sequence[Result], settings: Callable[[Result], Mapping[str, Any]], names: Sequence[str]
) -> list[list[Result]]:
    return _grouped(results, lambda result: tuple(settings(result).get(name) for name in names))


def _line_key(result: Result, axis: Quantity) -> tuple[object, ...]:
    spec = spec_of(result)
    flags = result.protocol.flags
    name = family(result)
    if axis.owner == "detector":
        name = str(replace(spec, parameters={key: text for key, text in spec.parameters.items() if key != axis.key}))
    elif axis.owner == "cost":
        name = spec.name
    elif axis.owner == "run":
        name = result.detector
    if axis.key == "passes":
        flags.pop("passes", None)
    # A slot's code rate follows its MCS, which is a condition of its dataset.
    code_rate = None if axis.key == "code_rate" or result.recipe.slot else result.goal.code_rate
    return name, str(flags), code_rate


def _line(members: list[Result], axis: Quantity, places: list[float], conditions: list[str]) -> Line:
    by_place: dict[float | None, Result] = {}
    for result in members:
        place = axis.place(result)
        if by_place.setdefault(place, result) is not result:
            where = f"no {axis.key}" if place is None else f"{axis.key} = {place:g}"
            raise MimobenchError(f"{result.label} has two results with {where}; give one for each value")
    if None in by_place:
        return Line(dict.fromkeys(places, by_place[None]), conditions, True)
    return Line({place: by_place[place] for place in places if place in by_place}, conditions, False)

"""The stages, one file each. They apply in the order of `STAGES`."""

from collections.abc import Iterable, Mapping
from dataclasses import Field, asdict, fields
from typing import Any

from mimobench.channels.stages.adc import Adc
from mimobench.channels.stages.base import Stage
from mimobench.channels.stages.csi_error import CsiError
from mimobench.channels.stages.interference import Interference
from mimobench.errors import MimobenchError
from mimobench.options import argument_of, flag_of

STAGES: list[type[Stage]] = [CsiError, Interference, Adc]


def stage_fields() -> dict[str, Field[Any]]:
    """The options of all the stages, by their keys in a recipe."""
    return {entry.name: entry for stage in STAGES for entry in fields(stage)}


def stages_from(values: Mapping[str, Any]) -> tuple[Stage, ...]:
    """Each stage that one of `values` is a key of."""
    stages = []
    for stage in STAGES:
        given = {entry.name: values[entry.name] for entry in fields(stage) if values.get(entry.name) is not None}
        if given:
            stages.append(stage(**given))
    return tuple(stage for stage in stages if not stage.is_idle)


def stage_values(stages: Iterable[Stage]) -> dict[str, Any]:
    """The inverse of `stages_from`."""
    return {name: value for stage in stages for name, value in asdict(stage).items()}


def take_stage_values(arguments: dict[str, Any]) -> dict[str, Any]:
    """Remove the stages' options from a function's `arguments`, and return those that are set, by their keys."""
    taken = {name: arguments.pop(argument_of(entry), None) for name, entry in stage_fields().items()}
    return {name: value for name, value in taken.items() if value is not None}


def stage_arguments(values: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `take_stage_values`."""
    return {argument_of(stage_fields()[name]): value for name, value in values.items()}


def require_stage_fits(stage: Stage, on_slots: bool) -> None:
    flag = flag_of(argument_of(fields(stage)[0]))
    if on_slots and not stage.on_slots:
        raise MimobenchError(f"{flag} does not apply to slots, whose receivers are told no channel; leave it out")
    if not (on_slots or stage.on_flat_sets):
        raise MimobenchError(f"{flag} applies to whole slots alone; add --slots, or leave it out")

"""Read an experiment file, and check all of it."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mimobench.data.catalogue import catalogue, expand_suites, is_frozen_name
from mimobench.errors import MimobenchError, unknown_name
from mimobench.experiments.contenders import DETECTOR_KEYS, Roster
from mimobench.experiments.datasets import DATASET_KEYS, PlannedSet, read_datasets
from mimobench.experiments.exhibits import FIGURE_KEYS, TABLE_KEYS, Exhibit, read_exhibit
from mimobench.experiments.section import Section
from mimobench.experiments.training_runs import TRAINING_KEYS, TrainingRun, read_training
from mimobench.experiments.variants import Inspector
from mimobench.files import read_toml
from mimobench.plugins.spec import Spec

_KEYS: dict[str, Collection[str]] = {
    "datasets": DATASET_KEYS,
    "training": TRAINING_KEYS,
    "detectors": DETECTOR_KEYS,
    "figures": FIGURE_KEYS,
    "tables": TABLE_KEYS,
}
# A name becomes that of a file, and a part of a detector's name.
_NAME = re.compile(r"\w[\w-]{0,59}")


@dataclass(frozen=True)
class Experiment:
    training: dict[str, list[TrainingRun]]
    exhibits: dict[str, Exhibit]


def read_experiment(file: Path, inspector: Inspector, weights_folder: Path) -> Experiment:
    groups = _sections(file)
    datasets = {name: read_datasets(section) for name, section in groups["datasets"].items()}
    # Names are checked ahead of detectors, which take seconds to load.
    for section in (*groups["figures"].values(), *groups["tables"].values()):
        section.require("dataset", '"small"')
        _sets_of(section, datasets)
    training = {
        name: read_training(section, _sets_of(section, datasets), inspector, weights_folder)
        for name, section in groups["training"].items()
    }
    roster = Roster(inspector, groups["detectors"], training)
    for name, section in groups["detectors"].items():
        roster.contenders(section, Spec(name))
        roster.label_of(name)
    exhibits = {
        name: read_exhibit(section, group == "tables", _sets_of(section, datasets), roster)
        for group in ("figures", "tables")
        for name, section in groups[group].items()
    }
    return Experiment(training, exhibits)


def _sections(file: Path) -> dict[str, dict[str, Section]]:
    groups: dict[str, dict[str, Section]] = {group: {} for group in _KEYS}
    for group, tables in read_toml(file).items():
        if group not in _KEYS:
            raise MimobenchError(f"{file}: {unknown_name('key', group, _KEYS)}")
        if not isinstance(tables, dict):
            raise MimobenchError(f"{file}, {group}: each needs a name; write [{group}.NAME]")
        groups[group] = {name: _section(file, group, name, values) for name, values in tables.items()}
    for name, section in groups["datasets"].items():
        if is_frozen_name(name):
            raise section.error("", f'that is the name of a frozen set; choose another, and write from = "{name}"')
    # Some file systems do not tell capitals from small letters.
    taken: dict[str, Section] = {}
    for section in (*groups["figures"].values(), *groups["tables"].values()):
        if (other := taken.setdefault(section.name.lower(), section)) is not section:
            raise section.error("", f"its numbers would replace those of {other.place}; rename one")
    if not (taken or groups["training"]):
        raise MimobenchError(f"{file} asks for nothing; add a table such as [figures.main]")
    return groups


def _section(file: Path, group: str, name: str, values: Any) -> Section:
    if not isinstance(values, dict):
        raise MimobenchError(f"{file}, {group}.{name}: this key stands outside any table; put it under [{group}.NAME]")
    if not _NAME.fullmatch(name):
        raise MimobenchError(f"{file}, {group}.{name!r:.70}: a name is up to 60 letters, digits, - and _; rename it")
    return Section(file, group, name, values, _KEYS[group])


def _sets_of(section: Section, datasets: dict[str, list[PlannedSet]]) -> list[PlannedSet]:
    """A name is that of a table under [datasets], of one member of its sweep, of a frozen set or of a suite."""
    members = {member.name: [member] for sweep in datasets.values() for member in sweep if not member.official}
    known = members | datasets
    sets = []
    for name in section.many("dataset", str):
        if name in known:
            sets += known[name]
        elif all(map(is_frozen_name, expand_suites([name]))):
            sets += map(PlannedSet.frozen, expand_suites([name]))
        else:
            remedy = "Define it as [datasets.NAME], or take a frozen set from `mimobench list`."
            raise section.error("dataset", str(unknown_name("dataset", name, [*known, *catalogue()], remedy)))
    return list({member.name: member for member in sets}.values())

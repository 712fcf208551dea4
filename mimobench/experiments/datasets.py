"""The datasets of an experiment. Each is known by its recipe, and made only when something is scored on it."""

import math
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np

from mimobench.channels.models import MODELS, PARAMETERS
from mimobench.channels.stages import stage_fields
from mimobench.data.bank import Bank, shipped_banks
from mimobench.data.cache import open_dataset
from mimobench.data.catalogue import DEFAULT_SET, frozen_set
from mimobench.data.dataset import Dataset
from mimobench.data.generate import own_recipe
from mimobench.data.rebuild import rebuilt
from mimobench.data.recipe import Recipe
from mimobench.data.writing import shipped_bank_of
from mimobench.experiments.section import Section, Text
from mimobench.options import argument_of
from mimobench.plugins.spec import Spec
from mimobench.plugins.sweeps import require_sweep_size
from mimobench.report.quantities import require_effect
from mimobench.scoring.waterfall import is_auto
from mimobench.slots.settings import SlotSettings

_OPTIONS = [
    *(entry for owners in PARAMETERS.values() for entry in owners.values()),
    *stage_fields().values(),
    *fields(SlotSettings),
]
# What `generate` and `train` share, with the kind of each value.
CONDITION_KINDS: dict[str, type] = {"channel": str, "rx": int, "tx": int, "qam": Text, "power_spread": float}
CONDITION_KINDS |= {
    argument_of(entry): Text if entry.metadata["kind"] is str else entry.metadata["kind"] for entry in _OPTIONS
}
_KINDS = CONDITION_KINDS | {"channels": int, "vectors": int, "seed": int, "noise": str, "slots": int}
_KINDS |= {"store_channels": bool, "from": str}
DATASET_KEYS = (*_KINDS, "snr", "ebn0", "file")


class PlannedSet(Dataset):
    """Stands in for a dataset wherever its recipe is enough, so that requests are checked before it is made."""

    def __init__(self, name: str, recipe: Recipe, bank: Bank | None = None, auto: bool = False) -> None:
        self.name = name
        self.recipe = recipe
        self.bank = bank
        self.auto = auto  # whether its points are placed for each detector
        self.by_ebn0 = False  # whether its points were given as Eb/N0
        self.digest = ""
        self.official = False
        self._made: Dataset | None = None
        self._file: Dataset | None = None

    @classmethod
    def frozen(cls, name: str, auto: bool = False) -> "PlannedSet":
        entry = frozen_set(name)
        planned = cls(entry.name, entry.recipe, auto=auto)
        planned.digest = entry.digest
        planned.official = True
        return planned

    @classmethod
    def of_file(cls, name: str, dataset: Dataset) -> "PlannedSet":
        if not dataset.official:
            dataset.name = name
        planned = cls(dataset.name, dataset.recipe)
        planned.digest = dataset.digest
        planned.official = dataset.official
        planned._file = dataset
        return planned

    def at(self, points: tuple[float, ...]) -> "PlannedSet":
        """The same draws at other points."""
        name = f"unofficial-{self.name}" if self.official else self.name
        return PlannedSet(name, replace(self.recipe, snr_db=points), self.bank)

    def under_code(self, code_rate: float | None) -> "PlannedSet":
        """Points that were given as Eb/N0 keep those values under a code, whose message bits have more energy."""
        shift = self.recipe.snr_over_ebn0_db(code_rate) - self.recipe.snr_over_ebn0_db()
        if not (self.by_ebn0 and shift):
            return self
        return self.at(tuple(round(point + shift, 4) for point in self.recipe.snr_db))

    @property
    def correlations(self) -> None:
        """They are measured on the set that is made."""

    def drops(self) -> np.ndarray:
        if self._file is not None:
            return self._file.drops()
        bank = self.bank or shipped_bank_of(self.recipe)
        return bank.drops[: self.recipe.channels] if bank else np.arange(self.recipe.channels)

    def made(self) -> Dataset:
        if self._made is None:
            if self._file is not None:
                self._file.verify()
                self._made = self._file
            elif self.official:
                self._made = open_dataset(self.name)
            else:
                self._made = rebuilt(self.recipe, self.name, self.bank)
        return self._made

    def __repr__(self) -> str:
        return self.name


def read_datasets(section: Section) -> list[PlannedSet]:
    """One for each combination of the values in its lists."""
    if "file" in section:
        if others := section.values.keys() - {"file"}:
            raise section.error(min(others), "a file has its own recipe; leave this key out, or leave out file")
        path = section.path(section.one("file", str))
        with section.naming("file"):
            return [PlannedSet.of_file(section.name, open_dataset(path.absolute()))]
    choices = {key: section.many(key, _KINDS[key]) for key in section.values if key in _KINDS}
    varying = [key for key, values in choices.items() if len(values) > 1]
    with section.naming():
        require_sweep_size(f"the sweep over {', '.join(varying)}", math.prod(map(len, choices.values())))
    members = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
    return [_member(section, arguments, varying) for arguments in members]


def _member(section: Section, arguments: dict[str, Any], varying: list[str]) -> PlannedSet:
    name = str(Spec(section.name, {key: _as_text(arguments[key]) for key in varying}))
    snr = section.points("snr")
    auto = is_auto(snr)
    start = arguments.pop("from", None)
    if start is not None:
        with section.naming("from"):
            frozen_set(start)
    if "channel" in arguments:
        arguments["channel"] = channel_source(section, arguments["channel"])
    with section.naming():
        own = own_recipe(start, arguments | {"snr": None if auto else snr, "ebn0": section.points("ebn0")})
    if own is None:
        return PlannedSet.frozen(start or DEFAULT_SET, auto)
    recipe, bank = own
    for key in varying:
        with section.naming(key):
            require_effect(key, recipe)
    planned = PlannedSet(name, recipe, bank, auto)
    planned.by_ebn0 = "ebn0" in section
    return planned


def _as_text(value: object) -> str:
    return str(value).removesuffix(".0")


def channel_source(section: Section, channel: str) -> str:
    """The name of a model or of a shipped bank, or the path of a bank's file."""
    if channel in MODELS or channel in shipped_banks() or not section.path(channel).suffix:
        return channel
    return str(section.path(channel))

"""The complexity table: multiplications, and inference and training time, side by side in one run."""

import json
import platform
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from msgspec import Struct

from mimobench.contract.cost import is_count
from mimobench.contract.scenario import Scenario, scenario_of
from mimobench.data.blocks import Block, at_one_point, make_block
from mimobench.data.cache import open_dataset
from mimobench.data.catalogue import DEFAULT_SLOT_SET, frozen_set, is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path, refuse_overwrite, write_text
from mimobench.json_files import read_versioned
from mimobench.plugins.registry import registered
from mimobench.plugins.spec import Spec
from mimobench.progress import progress_bar
from mimobench.running.pool import LocalPool
from mimobench.running.subjects import Subject, estimator_subject, estimator_subjects, subjects_of
from mimobench.running.sweeps import expand_sweeps
from mimobench.running.tasks import Describe, Task
from mimobench.scoring.protocol import Protocol, default_estimator
from mimobench.signal.qam import parse_order

FORMAT = "mimobench-complexity"
FORMAT_VERSION = 2
PAPER_SIZES = ("64x32", "128x64", "256x128")
# Near an SER of 1e-4. Only the cost of a search depends on it.
_SNR_DB = {4: 9.0, 16: 16.0, 64: 22.0, 256: 28.0}


@dataclass(frozen=True)
class Time:
    subject: Subject
    recipe: Recipe
    soft: bool = False

    def perform(self) -> dict[str, Any]:
        from mimobench.inspection.timing import count_and_time
        from mimobench.running.inside.introspection import instantiate

        return count_and_time(instantiate(self.subject), self.recipe, self.soft)


@dataclass(frozen=True)
class TimeSlots:
    subject: Subject
    passes: int
    recipe: Recipe
    scenario: Scenario
    block: Block

    def perform(self) -> dict[str, Any]:
        from mimobench.inspection.slot_timing import time_slots

        return time_slots(self.subject, self.passes, self.recipe, self.scenario, self.block)


def complexity(
    detector: Any = None,
    *,
    sizes: Sequence[str] = PAPER_SIZES,
    qam: int | str = 64,
    dataset: PathLike | Dataset | None = None,
    estimator: Any = None,
    passes: int | None = None,
    output: PathLike | None = None,
    force: bool = False,
    plain: bool = False,
    soft: bool = False,
) -> list[dict[str, Any]]:
    """One row for each detector (by default all installed) and size, with a new Rayleigh channel for every vector.

    Times are milliseconds of one thread for 256 vectors. `speed` is relative to `mmse` in the same run.
    `plain` adds the PyTorch form of each compiled detector, which is the fair rival of one's own PyTorch code.
    `soft` adds `soft_ms` and `soft_speed`, for the LLRs. `multiplications` is the sum of `channel_multiplications`,
    which a channel's vectors share, and `vector_multiplications`.

    With a `dataset` of slots, each row has `slot_ms` instead: the time of one slot, from its samples to its decoded
    messages, at the set's lowest SNR, where loops run longest. `estimator` and `passes` are those of `evaluate`, and
    `speed` is relative to one pass of `mmse` behind the default estimator.
    """
    subjects = subjects_of(detector) if detector else [Subject(name, Spec(name)) for name in registered()]
    estimators = [] if estimator is None else estimator_subjects(estimator)
    if output:
        inputs = [dataset, *(path for subject in (*subjects, *estimators) for path in subject.paths)]
        refuse_overwrite(local_path(output), force, inputs)
    with LocalPool(1) as pool:
        subjects = expand_sweeps(subjects, pool.call)
        estimators = expand_sweeps(estimators, pool.call)
        if plain:
            subjects = with_plain_forms(subjects, pool.call)
    if dataset is not None:
        count = Protocol.from_arguments({"passes": passes}).passes
        chains = [replace(subject, estimator=ahead) for ahead in estimators for subject in subjects] or subjects
        rows = time_on_slots([(chain, count) for chain in chains], dataset)
    elif estimator is not None or passes is not None:
        raise MimobenchError(f"--estimator and --passes are timed on slots; add --dataset {DEFAULT_SLOT_SET}")
    else:
        subjects = subjects_of("mmse") + [subject for subject in subjects if subject.name != "mmse"]
        recipes = [_sized(size, parse_order(qam)) for size in sizes]
        rows = _timed([[Time(subject, recipe, soft) for subject in subjects] for recipe in recipes], "inference_ms")
    if output:
        write_complexity(rows, local_path(output))
    return rows


def with_plain_forms(subjects: list[Subject], call: Callable[[Task], Any]) -> list[Subject]:
    """Each compiled one is followed by its form in PyTorch."""
    forms = {}
    for subject in subjects:
        forms[subject.name] = subject
        if subject.spec and subject.built_in and call(Describe(subject)).facts.compiled:
            spec = replace(subject.spec, parameters=subject.spec.parameters | {"kernel": "false"})
            forms[str(spec)] = Subject(str(spec), spec)
    return list(forms.values())


def time_on_slots(chains: list[tuple[Subject, int]], source: PathLike | Dataset) -> list[dict[str, Any]]:
    """Rows for these detectors and receivers, each with its passes, on the first slots of a dataset."""
    name, recipe, scenario, block = _first_slots(source)
    default = estimator_subject(default_estimator(recipe))
    tasks = {}
    for subject, passes in [(subjects_of("mmse")[0], 1), *chains]:
        ahead = subject.estimator or default
        chain = replace(subject, estimator=ahead)
        tasks[subject.name, ahead.name, passes] = TimeSlots(chain, passes, recipe, scenario, block)
    return [row | {"dataset": name, "snr_db": recipe.snr_db[0]} for row in _timed([list(tasks.values())], "slot_ms")]


def _first_slots(source: PathLike | Dataset) -> tuple[str, Recipe, Scenario, Block]:
    """The name of a dataset, its recipe and scenario, and its first block at the lowest point."""
    data = frozen_set(str(source)) if is_frozen_name(source) else open_dataset(source)
    if not data.recipe.slot:
        raise MimobenchError(f"{data.name} is a flat set; time its size with --sizes and --qam, and no --dataset")
    block = data.block(0) if isinstance(data, Dataset) else make_block(data.recipe, 0)
    scenario = scenario_of(data.recipe, True, data.correlations if isinstance(data, Dataset) else None)
    return data.name, data.recipe, scenario, at_one_point(block, 0)


def _timed(groups: Sequence[Sequence[Time | TimeSlots]], time_key: str) -> list[dict[str, Any]]:
    """A row for each task. Its speed is relative to the first of its group."""
    rows: list[dict[str, Any]] = []
    with LocalPool(1) as pool, progress_bar("timing") as show:
        for tasks in groups:
            for task in tasks:
                show(len(rows) / sum(map(len, groups)), task.subject.name)
                recipe = task.recipe
                row = {"detector": task.subject.name, "rx": recipe.rx, "tx": recipe.tx, "qam": recipe.qam}
                try:
                    row |= pool.call(task)
                except MimobenchError as error:
                    row["note"] = str(error)
                rows.append(row)
            _add_speeds(rows[-len(tasks) :], time_key, "speed")
            _add_speeds(rows[-len(tasks) :], "soft_ms", "soft_speed")
    return rows


def _add_speeds(rows: list[dict[str, Any]], time_key: str, speed_key: str) -> None:
    reference = rows[0].get(time_key)
    for row in rows:
        if reference and row.get(time_key):
            row[speed_key] = reference / row[time_key]


def write_complexity(rows: list[dict[str, Any]], path: Path) -> None:
    # An older release would take the times of slots for those of flat channels.
    version = 2 if any("dataset" in row for row in rows) else 1
    snr_db = rows[0].get("snr_db", _SNR_DB[rows[0]["qam"]])
    table = {"format": FORMAT, "format_version": version, "processor": _processor(), "snr_db": snr_db, "rows": rows}
    write_text(path, json.dumps(table, indent=1) + "\n")


def _sized(size: str, qam: int) -> Recipe:
    match = re.fullmatch(r"(\d+)x(\d+)", size.strip())
    if not match:
        raise MimobenchError(f"cannot read the size '{size}'; write receive x transmit, as in 64x32")
    return Recipe(rx=int(match[1]), tx=int(match[2]), qam=qam, snr_db=(_SNR_DB[qam],), channels=256, vectors=1)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()


class _Row(Struct):
    """What a leaderboard relies on. A row has more."""

    detector: str
    rx: int
    tx: int
    qam: int
    dataset: str | None = None  # of slots
    estimator: str | None = None
    passes: int = 1
    slot_ms: float | None = None
    speed: float | None = None
    soft_speed: float | None = None
    multiplications: float | None = None
    channel_multiplications: float | None = None


class _Table(Struct):
    rows: list[_Row]


def read_complexity(path: Path) -> dict[str, Any]:
    table = read_versioned(path, FORMAT_VERSION, _Table, "make it again with `mimobench complexity -o`")
    for row in table["rows"]:
        for key in ("speed", "soft_speed", "slot_ms", "multiplications"):
            if key in row and not is_count(row[key]):
                row[key] = None
    return table

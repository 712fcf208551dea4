"""The complexity table: multiplications, and inference and training time, side by side in one run."""

import json
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec import Struct

from mimobench.contract.cost import is_count
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path, refuse_overwrite, write_text
from mimobench.json_files import read_versioned
from mimobench.plugins.registry import registered
from mimobench.plugins.spec import Spec
from mimobench.progress import progress_bar
from mimobench.running.pool import LocalPool
from mimobench.running.subjects import Subject, subjects_of
from mimobench.signal.qam import parse_order

FORMAT = "mimobench-complexity"
FORMAT_VERSION = 1
PAPER_SIZES = ("64x32", "128x64", "256x128")
# Near an SER of 1e-4. Only the cost of a search depends on it.
_SNR_DB = {4: 9.0, 16: 16.0, 64: 22.0, 256: 28.0}


@dataclass(frozen=True)
class Time:
    subject: Subject
    recipe: Recipe

    def perform(self) -> dict[str, Any]:
        from mimobench.inspection.timing import count_and_time
        from mimobench.running.inside.introspection import instantiate

        return count_and_time(instantiate(self.subject), self.recipe)


def complexity(
    detector: Any = None,
    *,
    sizes: Sequence[str] = PAPER_SIZES,
    qam: int | str = 64,
    output: PathLike | None = None,
    force: bool = False,
) -> list[dict[str, Any]]:
    """One row for each detector (by default all installed) and size, with a new Rayleigh channel for every vector.

    Times are milliseconds of one thread for 256 vectors. `speed` is relative to `mmse` in the same run.
    """
    subjects = subjects_of(detector) if detector else [Subject(name, Spec(name)) for name in registered()]
    subjects = subjects_of("mmse") + [subject for subject in subjects if subject.name != "mmse"]
    qam = parse_order(qam)
    recipes = [_sized(size, qam) for size in sizes]
    if output:
        refuse_overwrite(local_path(output), force)
    rows: list[dict[str, Any]] = []
    with LocalPool(1) as pool, progress_bar("timing") as show:
        for recipe in recipes:
            for subject in subjects:
                show(len(rows) / (len(recipes) * len(subjects)), subject.name)
                row: dict[str, Any] = {"detector": subject.name, "rx": recipe.rx, "tx": recipe.tx, "qam": qam}
                try:
                    row |= pool.call(Time(subject, recipe))
                except MimobenchError as error:
                    row["note"] = str(error)
                rows.append(row)
            reference = rows[-len(subjects)].get("inference_ms")
            for row in rows[-len(subjects) :]:
                if reference and row.get("inference_ms"):
                    row["speed"] = reference / row["inference_ms"]
    if output:
        write_complexity(rows, local_path(output))
    return rows


def write_complexity(rows: list[dict[str, Any]], path: Path) -> None:
    table = {"format": FORMAT, "format_version": FORMAT_VERSION, "processor": _processor()}
    write_text(path, json.dumps(table | {"snr_db": _SNR_DB[rows[0]["qam"]], "rows": rows}, indent=1) + "\n")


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
    speed: float | None = None
    multiplications: float | None = None


class _Table(Struct):
    rows: list[_Row]


def read_complexity(path: Path) -> dict[str, Any]:
    table = read_versioned(path, FORMAT_VERSION, _Table, "make it again with `mimobench complexity -o`")
    for row in table["rows"]:
        row.update({key: None for key in ("speed", "multiplications") if key in row and not is_count(row[key])})
    return table

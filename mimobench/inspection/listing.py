"""What is installed."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgspec

from mimobench.contract.kinds import Role
from mimobench.data.bank import open_bank, shipped_banks
from mimobench.data.cache import cached_path
from mimobench.data.catalogue import catalogue
from mimobench.errors import MimobenchError
from mimobench.files import write_text
from mimobench.plugins.registry import entry_point, is_ours, package_of, registered
from mimobench.plugins.spec import Spec
from mimobench.running.pool import LocalPool
from mimobench.running.subjects import Subject
from mimobench.running.tasks import Describe
from mimobench.weights.lookup import index_entry, shipped_weights

_IMPORT_SECONDS = 30.0
FACTS = ("card", "parameters", "trainable", "qualifier", "soft", "compiled", "tuning", "accepts", "role")
# What the built-in detectors say of themselves, so that listing them needs no torch. `make generated` writes it.
BUILT_IN_FACTS = Path(__file__).parents[1] / "detectors" / "facts.json"


def list_datasets() -> list[dict[str, Any]]:
    """The frozen sets."""
    return [
        asdict(entry)
        | {"recipe": entry.recipe.as_dict(), "bytes": entry.recipe.file_bytes, "cached": cached_path(entry).exists()}
        for entry in catalogue().values()
    ]


def list_detectors() -> list[dict[str, Any]]:
    """The installed detectors and receivers. One that cannot be loaded has an `error`, and harms no other."""
    registered.cache_clear()
    return detector_rows(built_in_facts())


def list_estimators() -> list[dict[str, Any]]:
    """The installed channel estimators."""
    registered.cache_clear()
    return detector_rows({}, Role.ESTIMATOR)


def built_in_facts() -> dict[str, dict[str, Any]]:
    return json.loads(BUILT_IN_FACTS.read_bytes())


def write_facts() -> None:
    lines = [
        f"{json.dumps(row['name'])}: {json.dumps({key: row[key] for key in FACTS})}"
        for row in detector_rows({})
        if is_ours(row["name"])
    ]
    write_text(BUILT_IN_FACTS, "{\n" + ",\n".join(lines) + "\n}\n")


def detector_rows(known: dict[str, Any], role: Role = Role.DETECTOR) -> list[dict[str, Any]]:
    rows = []
    with LocalPool(1, _IMPORT_SECONDS) as pool:
        for name, points in registered(role).items():
            row: dict[str, Any] = {"name": name, "package": ", ".join(map(package_of, points)), "error": None}
            try:
                entry_point(name, role)
                facts = known.get(name) if is_ours(name) else None
                facts = facts or msgspec.to_builtins(pool.call(Describe(Subject(name, Spec(name, role=role)))).facts)
                row |= {key: facts[key] for key in FACTS}
            except MimobenchError as error:
                row["error"] = str(error)
            rows.append(row)
    return rows


def list_banks() -> list[dict[str, Any]]:
    """The shipped banks, with their provenance."""
    banks = map(open_bank, shipped_banks())
    return [{"name": bank.name, "shape": bank.shape, "digest": bank.digest, **bank.provenance} for bank in banks]


def list_weights() -> list[dict[str, Any]]:
    """The shipped weights, with the record of their training."""
    return [
        {"name": name, "trained_on": weights.describe(), **weights.record, **index_entry(weights)}
        for name, weights in shipped_weights().items()
    ]

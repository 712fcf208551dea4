"""What is installed."""

from dataclasses import asdict
from typing import Any

from mimobench.data.bank import open_bank, shipped_banks
from mimobench.data.cache import cached_path
from mimobench.data.catalogue import catalogue
from mimobench.errors import MimobenchError
from mimobench.plugins.registry import entry_point, package_of, registered
from mimobench.plugins.spec import Spec
from mimobench.running.pool import LocalPool
from mimobench.scoring.tasks import Describe, Subject

_IMPORT_SECONDS = 30.0


def list_datasets() -> list[dict[str, Any]]:
    """The frozen sets."""
    return [
        asdict(entry)
        | {"recipe": entry.recipe.as_dict(), "bytes": entry.recipe.file_bytes, "cached": cached_path(entry).exists()}
        for entry in catalogue().values()
    ]


def list_detectors() -> list[dict[str, Any]]:
    """The installed detectors. One that cannot be loaded has an `error`, and harms no other."""
    rows = []
    with LocalPool(1, _IMPORT_SECONDS) as pool:
        for name, points in registered().items():
            row: dict[str, Any] = {"name": name, "package": ", ".join(map(package_of, points)), "error": None}
            try:
                entry_point(name)
                record = pool.call(Describe(Subject(name, Spec(name)))).record
                row |= {key: record[key] for key in ("card", "parameters", "trainable", "qualifier")}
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
    from mimobench.plugins.weights import shipped_weights  # imports torch

    return [
        {"name": name, "trained_on": weights.describe(), **weights.record}
        for name, weights in shipped_weights().items()
    ]

"""Weights files: safetensors, with the record of their training as metadata. The shipped ones lie here."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import safetensors.torch
from safetensors import SafetensorError, safe_open
from torch import Tensor

from mimobench.errors import MimobenchError, one_line, require_readable_version, unknown_name
from mimobench.files import write_bytes
from mimobench.plugins.contract import Scenario

FORMAT_VERSION = 1
FOLDER = Path(__file__).parents[1] / "detectors" / "weights"
_REQUIRED = {"detector", "parameters", "scenario", "snr_db", "vectors", "processor_seconds"}


@dataclass(frozen=True)
class Weights:
    path: Path
    record: dict[str, Any]

    @property
    def scenario(self) -> Scenario:
        return Scenario(**self.record["scenario"])

    def tensors(self) -> dict[str, Tensor]:
        return safetensors.torch.load(self.path.read_bytes())

    def total(self, key: str) -> float:
        """A budget figure, with that of the weights that this run started from."""
        total, record = 0, self.record
        while record:
            total += record[key]
            record = record.get("started_from") or {}
        return total

    def describe(self) -> str:
        low, high = self.record["snr_db"]
        return (
            f"{self.scenario} at {low:g} to {high:g} dB, {self.total('vectors'):,} vectors, "
            f"{self.total('processor_seconds') / 60:.1f} processor minutes"
        )


def write_weights(path: Path, tensors: dict[str, Tensor], record: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, sort_keys=True)
    copies = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    write_bytes(path, safetensors.torch.save(copies, metadata={"mimobench": text}))


def read_weights(path: Path) -> Weights:
    try:
        with safe_open(path, "pt") as file:
            record = json.loads((file.metadata() or {}).get("mimobench", "{}"))
        require_readable_version(path, record.get("format_version", 1), FORMAT_VERSION)
        if not record.keys() >= _REQUIRED:
            raise ValueError("it has no training record")
        weights = Weights(path, record)
        weights.describe()
    except (SafetensorError, OSError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise MimobenchError(
            f"{path} is not a whole weights file ({one_line(error)}); make one with `mimobench train`"
        ) from error
    return weights


@cache
def shipped_weights() -> dict[str, Weights]:
    return {path.stem: read_weights(path) for path in sorted(FOLDER.glob("*.safetensors"))}


def find_weights(name: str) -> Weights:
    """Weights by path, or shipped ones by name."""
    if Path(name).is_file():
        return read_weights(Path(name))
    if name in shipped_weights():
        return shipped_weights()[name]
    remedy = "Give an existing file, or a name from `mimobench list weights`."
    raise unknown_name("weights", name, shipped_weights(), remedy)

"""Weights files: safetensors, with the record of their training as metadata."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safetensors import SafetensorError, safe_open

from mimobench.channels.models import MODELS
from mimobench.channels.stages import stages_from
from mimobench.contract.scenario import Scenario
from mimobench.errors import MimobenchError, one_line, require_readable_version
from mimobench.files import write_bytes
from mimobench.json_files import parse_json

if TYPE_CHECKING:
    from torch import Tensor

FORMAT_VERSION = 2
# In a checkpoint, the names of the network's tensors start with this.
NETWORK = "network/"
_SCENARIO_OF_VERSION_1 = {"rx", "tx", "qam", "channel", "rho", "bank", "parameters", "power_spread_db"}
_REQUIRED = {"detector", "parameters", "scenario", "snr_db", "vectors", "processor_seconds"}


class ForeignWeights(MimobenchError):
    """A whole safetensors file with no training record."""


@dataclass(frozen=True)
class Weights:
    path: Path
    record: dict[str, Any]

    @property
    def scenario(self) -> Scenario:
        return Scenario(**self.record["scenario"])

    @property
    def varied_scenarios(self) -> list[Scenario]:
        """Those of a run over ranges."""
        return [Scenario(**fields) for fields in self.record.get("varied_scenarios", [])]

    def tensors(self) -> dict[str, "Tensor"]:
        import safetensors.torch

        return safetensors.torch.load(self.path.read_bytes())

    def network_tensors(self) -> dict[str, "Tensor"]:
        """Without the optimiser's, which a checkpoint holds too."""
        tensors = self.tensors()
        inner = {name.removeprefix(NETWORK): tensor for name, tensor in tensors.items() if name.startswith(NETWORK)}
        return inner or tensors

    def _records(self) -> Iterator[dict[str, Any]]:
        """This run's record, and those of the weights that it started from."""
        record = self.record
        while record:
            yield record
            record = record.get("started_from") or {}

    def total(self, key: str) -> float:
        """A budget figure, with that of the weights that this run started from."""
        return sum(record[key] for record in self._records())

    def describe(self) -> str:
        low, high = self.record["snr_db"]
        condition = ", ".join(map(str, [self.scenario, *stages_from(self.record.get("stages", {}))]))
        varied = f", over {' and '.join(self.record['varied'])}" if self.varied_scenarios else ""
        return f"{condition} at {low:g} to {high:g} dB{varied}, {self.total('vectors'):,} vectors, {self._time_taken()}"

    def _time_taken(self) -> str:
        accelerators: Counter[str] = Counter()
        for record in self._records():
            accelerators.update(record.get("accelerator_seconds", {}))
        parts = [f"{seconds / 60:.1f} minutes on {name}" for name, seconds in sorted(accelerators.items())]
        if self.total("processor_seconds") or not parts:
            parts.insert(0, f"{self.total('processor_seconds') / 60:.1f} processor minutes")
        return " and ".join(parts)


def _format_version(scenario: dict[str, Any]) -> int:
    """A file gets a higher version only if it uses something new."""
    model = MODELS.get(scenario.get("channel", ""))
    of_fields = 2 if scenario.keys() - _SCENARIO_OF_VERSION_1 else 1
    return max(of_fields, model.format_version if model else 1)


def write_weights(path: Path, tensors: dict[str, "Tensor"], record: dict[str, Any]) -> None:
    import safetensors.torch

    text = json.dumps({"format_version": _format_version(record["scenario"]), **record}, sort_keys=True)
    copies = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    write_bytes(path, safetensors.torch.save(copies, metadata={"mimobench": text}))


def read_weights(path: Path) -> Weights:
    try:
        with safe_open(path, "np") as file:
            record = parse_json((file.metadata() or {}).get("mimobench", "{}"))
        if not record:
            raise ForeignWeights(f"{path} has no training record; make weights with `mimobench train`")
        require_readable_version(path, record.get("format_version", 1), FORMAT_VERSION)
        if not record.keys() >= _REQUIRED:
            raise ValueError("its training record is incomplete")
        weights = Weights(path, record)
        weights.describe()
    except (SafetensorError, OSError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise MimobenchError(
            f"{path} is not a whole weights file ({one_line(error)}); make one with `mimobench train`"
        ) from error
    return weights

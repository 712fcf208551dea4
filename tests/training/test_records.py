"""What a training record says of the device and the time."""

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map

import mimobench
from mimobench.weights.files import read_weights
from support import FIXTURES

TINY = {"rx": 4, "tx": 2, "snr": "12:20", "steps": 2, "channels": 1, "vectors": 1}


class AnyDevice(TorchFunctionMode):
    """Whatever is asked of a GPU is done on the processor."""

    def __torch_function__(self, function, types, arguments=(), options=None):
        if function is not torch.device:
            arguments, options = tree_map(
                lambda leaf: "cpu" if isinstance(leaf, str) and leaf in ("cuda", "mps") else leaf, (arguments, options)
            )
        return function(*arguments, **options or {})


@pytest.mark.parametrize(("device", "name"), [("mps", "mps"), ("cuda", "Some GPU")])
def test_time_on_a_gpu_is_not_processor_time(tmp_path, monkeypatch, device, name):
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda device: "Some GPU")
    with AnyDevice():
        first = read_weights(mimobench.train("amic-net[layers=2]", tmp_path / "first", device=device, **TINY))
    assert first.describe().endswith(f" minutes on {name}") and "processor" not in first.describe()
    assert first.record["accelerator_seconds"] == {name: first.record["elapsed_seconds"]}
    assert first.record["device"] == device and f"--device {device}" in first.record["command"]

    second = read_weights(mimobench.train(f"amic-net[layers=2,weights={first.path}]", tmp_path / "second", **TINY))
    second.record["processor_seconds"] = 90
    second.record["started_from"]["accelerator_seconds"][name] = 600
    assert second.describe().endswith(f"4 vectors, 1.5 processor minutes and 10.0 minutes on {name}")
    assert second.record["device"] == "cpu" and "--device" not in second.record["command"]


def test_shipped_weights_are_described_as_a_stored_result_has_them():
    stored = mimobench.read_result(FIXTURES / "stored-0.2" / "published-oampnet-8x8.parquet").weights
    described = {row["name"]: row["trained_on"] for row in mimobench.list_weights()}
    assert described[stored["name"]] == stored["trained_on"]

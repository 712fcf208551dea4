"""A run's state between steps: safetensors, like the weights, with the optimiser's tensors added."""

from pathlib import Path
from typing import Any

import torch
from torch import nn

from mimobench.plugins.weights import Weights, write_weights


def save_checkpoint(path: Path, network: nn.Module, optimizer: torch.optim.Optimizer, record: dict[str, Any]) -> None:
    tensors = {f"network/{name}": tensor for name, tensor in network.state_dict().items()}
    for index, state in optimizer.state_dict()["state"].items():
        tensors |= {f"{index}/{name}": tensor for name, tensor in state.items()}
    write_weights(path, tensors, record)


def load_checkpoint(checkpoint: Weights, network: nn.Module, optimizer: torch.optim.Optimizer) -> None:
    groups: dict[str, dict[str, torch.Tensor]] = {}
    for key, tensor in checkpoint.tensors().items():
        group, _, name = key.partition("/")
        groups.setdefault(group, {})[name] = tensor.clone()
    network.load_state_dict(groups.pop("network"))
    state = {int(index): tensors for index, tensors in groups.items()}
    optimizer.load_state_dict({"state": state, "param_groups": optimizer.state_dict()["param_groups"]})

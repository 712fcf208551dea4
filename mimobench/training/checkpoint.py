"""A run's state between steps: safetensors, like the weights, with the optimiser's tensors added."""

from pathlib import Path
from typing import Any

import torch
from torch import nn

from mimobench.weights.files import NETWORK, Weights, write_weights


def save_checkpoint(path: Path, network: nn.Module, optimizer: torch.optim.Optimizer, record: dict[str, Any]) -> None:
    tensors = {NETWORK + name: tensor for name, tensor in network.state_dict().items()}
    for index, state in optimizer.state_dict()["state"].items():
        tensors |= {f"{index}/{name}": tensor for name, tensor in state.items()}
    write_weights(path, tensors, record)


def load_checkpoint(checkpoint: Weights, network: nn.Module, optimizer: torch.optim.Optimizer) -> None:
    network.load_state_dict(checkpoint.network_tensors())
    state: dict[int, dict[str, torch.Tensor]] = {}
    for key, tensor in checkpoint.tensors().items():
        if not key.startswith(NETWORK):
            index, _, name = key.partition("/")
            state.setdefault(int(index), {})[name] = tensor.clone()
    optimizer.load_state_dict({"state": state, "param_groups": optimizer.state_dict()["param_groups"]})

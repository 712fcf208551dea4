"""The cost of a plug-in that states none, found by running it on made-up data."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from mimobench.contract.detector import Detector, gives_decisions
from mimobench.contract.method import Method
from mimobench.contract.multiplications import AtLeast, count_multiplications, divided
from mimobench.contract.observation import Observation
from mimobench.contract.receiver import Receiver
from mimobench.contract.scenario import Scenario, element_scenario, transmitter_of
from mimobench.contract.slot import Slot
from mimobench.plugins.loading import parts_of
from mimobench.signal.qam import Qam
from mimobench.signal.snr import noise_variance

# A count that differs between these follows the data, as that of a loop which stops early does.
_SNRS_DB = (5.0, 30.0)
_DEEPEST = 4


def counted_cost(method: Method, scenario: Scenario, device: str) -> tuple[float, float | None]:
    """A prepared method's multiplications for one vector or data element, and those that a channel's vectors share."""
    counts = [_count(method, scenario, device, snr_db) for snr_db in _SNRS_DB]
    least = min(counts)
    if not isinstance(least, AtLeast) and least != max(counts):
        least = AtLeast(least, "a loop whose length follows the data")
    if isinstance(least, AtLeast) or not isinstance(method, Detector):
        return least, None
    return least, max(0.0, 2 * least - _count(method, scenario, device, _SNRS_DB[0], vectors=2))


def _count(method: Any, scenario: Scenario, device: str, snr_db: float, vectors: int = 1) -> float:
    if isinstance(method, Detector):
        obs = made_up_observation(scenario, snr_db, vectors, device)
        detect = "detect" if gives_decisions(method) else "detect_soft"
        return count_multiplications(lambda: getattr(method, detect)(obs), parts_of(method), scenario)
    slot = made_up_slot(scenario, snr_db, device)
    answer = method.receive if isinstance(method, Receiver) else method.estimate
    count = count_multiplications(lambda: answer(slot), parts_of(method), element_scenario(scenario))
    return divided(count, int(slot.data.sum()))


def _received(scenario: Scenario, x: Tensor, snr_db: float, chance: torch.Generator) -> tuple[Tensor, Tensor, float]:
    """y, one Rayleigh channel, and the noise variance, from the symbols `x` (..., users)."""
    noise_var = noise_variance(snr_db, scenario.tx, 1 / scenario.rx)
    H = torch.randn(scenario.rx, scenario.tx, dtype=torch.complex64, generator=chance) / math.sqrt(scenario.rx)
    noise = torch.randn(*x.shape[:-1], scenario.rx, dtype=torch.complex64, generator=chance)
    return x @ H.mT + math.sqrt(noise_var) * noise, H, noise_var


def made_up_observation(scenario: Scenario, snr_db: float, vectors: int = 1, device: str = "cpu") -> Observation:
    chance = torch.Generator().manual_seed(0)
    points = torch.tensor(Qam(scenario.qam).points)
    x = points[torch.randint(len(points), (1, vectors, scenario.tx), generator=chance)]
    y, H, noise_var = _received(scenario, x, snr_db, chance)
    return Observation(y=y.to(device), H=H[None].to(device), noise_var=noise_var, constellation=points.to(device))


def made_up_slot(scenario: Scenario, snr_db: float, device: str = "cpu") -> Slot:
    chance = torch.Generator().manual_seed(0)
    transmitter = transmitter_of(scenario)
    grid = transmitter.grid
    symbols = torch.randint(scenario.qam, (1, grid.data_elements, scenario.tx), generator=chance)
    x = torch.tensor(transmitter.modulate(symbols.numpy()), dtype=torch.complex64)
    y, _, noise_var = _received(scenario, x, snr_db, chance)
    return Slot(
        y=y.to(device),
        pilots=torch.tensor(grid.pilots, device=device),
        data=torch.tensor(grid.data, device=device),
        noise_var=noise_var,
        constellation=torch.tensor(transmitter.mcs.qam.points, device=device),
        _transmitter=transmitter,
    )


def parameter_count(method: Method) -> int | None:
    """The entries of the PyTorch parameters that a prepared method or its class holds. None if there are none."""
    held = [vars(method), *(dict(vars(kind)) for kind in type(method).__mro__ if issubclass(kind, Method))]
    distinct = {id(parameter): parameter for values in held for parameter in _parameters_in(values, _DEEPEST)}
    return sum(parameter.numel() for parameter in distinct.values()) or None


def _parameters_in(value: Any, depth: int) -> Iterator[Tensor]:
    if isinstance(value, nn.Parameter):
        yield value
    elif isinstance(value, nn.Module):
        yield from value.parameters()
    elif depth and isinstance(value, dict | list | tuple | Method):
        inner = vars(value) if isinstance(value, Method) else value
        for member in inner.values() if isinstance(inner, dict) else inner:
            yield from _parameters_in(member, depth - 1)

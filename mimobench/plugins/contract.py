"""What every detector gets and gives, built in or plugged in."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, TypeAlias, dataclass_transform

import numpy as np
import torch
from torch import Tensor

from mimobench.errors import MimobenchError
from mimobench.plugins.card import Card
from mimobench.signal.qam import Qam


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """What a detector may know beforehand. CSI error and the kind of noise are withheld on purpose."""

    rx: int
    tx: int
    qam: int
    channel: str = "rayleigh"  # rayleigh, correlated or bank
    rho: float = 0.0
    bank: str = ""

    @property
    def levels(self) -> Tensor:
        """The levels of one real component, ascending."""
        return torch.tensor(Qam(self.qam).levels, dtype=torch.float32)

    def __str__(self) -> str:
        channel = {"correlated": f"correlated (rho {self.rho:g})", "bank": f"bank {self.bank}"}
        return f"{channel.get(self.channel, 'Rayleigh')} {self.rx}x{self.tx} {self.qam}-QAM"


@dataclass(frozen=True, kw_only=True)
class Observation:
    """V received vectors on each of C channels, scaled so that E|H_ij|^2 = 1/Nr."""

    y: Tensor  # (C, V, Nr), complex64
    H: Tensor  # (C, Nr, Nt), complex64
    noise_var: float  # of one complex entry of the noise
    constellation: Tensor  # (Q,), complex64
    seed: int = 0  # the only source of randomness that a detector may use

    @property
    def levels(self) -> Tensor:
        """The levels of one real component, ascending."""
        return self.constellation.real.unique()


class Search(NamedTuple):
    """The answer of a detector that proves its decisions optimal, at a cost that depends on the input."""

    estimates: Tensor
    certified: np.ndarray  # (C, V), bool
    multiplications: float | None = None  # in all


Estimates: TypeAlias = Tensor | np.ndarray | Search


@dataclass_transform(kw_only_default=True)
class Detector:
    """Subclass this and write `detect`. Annotated class attributes become the detector's parameters."""

    card: ClassVar[Card] = Card()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        dataclass(cls, kw_only=True, eq=False)

    def detect(self, obs: Observation) -> Estimates:
        """Complex estimates of the sent symbols, (C, V, Nt). The scorer slices them."""
        raise NotImplementedError(f"{type(self).__name__} has no detect(self, obs) method")

    def decline(self, scenario: Scenario) -> str | None:
        """The reason why this detector cannot run on `scenario`, if there is one."""
        return None

    def prepare(self, scenario: Scenario, device: str = "cpu") -> None:
        """Called once in each process before `detect`: the place to load a model."""

    def multiplications(self, scenario: Scenario) -> float | None:
        """Real multiplications for one vector on a channel of its own, if known."""
        return None

    def qualifier(self) -> str:
        """Words that must stand beside the name wherever it is ranked, such as "compact"."""
        return ""


def parameters_of(detector: Detector) -> dict[str, Any]:
    return {entry.name: getattr(detector, entry.name) for entry in fields(detector) if entry.init}  # type: ignore[arg-type]


def require_between(low: float, high: float, **values: float) -> None:
    for name, value in values.items():
        if not low <= value <= high:
            raise MimobenchError(f"{name}={value} is out of range; give a value from {low:g} to {high:g}")

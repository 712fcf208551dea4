"""What every detector gets and gives, built in or plugged in."""

from collections.abc import Collection
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from mimobench.channels.noises import NOISES
from mimobench.contract.kinds import Kind, Role
from mimobench.contract.method import Method, is_built_in
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.errors import MimobenchError


class Search(NamedTuple):
    """The answer of a detector that proves its decisions optimal, at a cost that depends on the input."""

    estimates: Tensor
    certified: np.ndarray  # (C, V), bool
    multiplications: float | None = None  # in all


Estimates: TypeAlias = Tensor | np.ndarray | Search


class Detector(Method):
    """Subclass this and write `detect`, `detect_soft` or both. Annotated class attributes become its parameters.

    `tuning` maps a parameter to the values that `mimobench tune` should try. `parts` names the detectors that this
    one calls, as names or as objects, so that their cost and their code count as its own. `accepts` names the optional
    fields of an observation that it reads; it is given no others.
    """

    _role: ClassVar[Role] = Role.DETECTOR
    # For a built-in one: whether its kernel gives a vector the same bits, whatever others it is given with.
    _answers_each_alone: ClassVar[bool] = False

    def detect(self, obs: Observation) -> Estimates:
        """Complex estimates of the sent symbols, (C, V, Nt). The scorer slices them. By default, the LLRs' signs."""
        if not gives_llrs(self):
            raise NotImplementedError(
                f"{type(self).__name__} has no detect(self, obs) or detect_soft(self, obs) method"
            )
        bits = torch.as_tensor(self.detect_soft(obs), device=obs.y.device) > 0
        return obs.constellation[(bits * 2 ** torch.arange(bits.shape[-1] - 1, -1, -1, device=bits.device)).sum(-1)]

    def detect_soft(self, obs: Observation) -> Tensor | np.ndarray:
        """LLRs (C, V, Nt, bits): log P(1) / P(0) for the bits of the symbol's index, the highest first."""
        raise NotImplementedError(f"{type(self).__name__} has no detect_soft(self, obs) method")

    def channel_multiplications(self, scenario: Scenario) -> float | None:
        """The part of `multiplications` that is done once for a channel, however many vectors it has, if known."""
        return None


class Truth(NamedTuple):
    """What the scorer shows to a reference curve, and to nothing else."""

    symbols: np.ndarray  # (C, V, Nt), as sent
    noise_law: str


class Reference(Detector):
    """A curve that is told the truth, so that it bounds every detector. Its observation has the true channel."""

    _kind: ClassVar[Kind] = Kind.REFERENCE
    noise_laws: ClassVar[Collection[str]] = tuple(NOISES)  # it declines any other

    def bounded_measures(self) -> list[str]:
        """The names of the measures that it bounds, if it does not bound them all."""
        return []

    def given_truth(self, obs: Observation, truth: Truth, soft: bool) -> tuple[np.ndarray, np.ndarray | None]:
        """The decided symbols, and with `soft` the LLRs."""
        raise NotImplementedError

    def detect(self, obs: Observation) -> Estimates:
        raise MimobenchError("a reference curve needs the sent symbols; run it with `mimobench evaluate`")


def gives_decisions(detector: Detector) -> bool:
    return type(detector).detect is not Detector.detect or "detect" in vars(detector) or not gives_llrs(detector)


def gives_llrs(detector: Detector) -> bool:
    return type(detector).detect_soft is not Detector.detect_soft


def as_reference(method: Method) -> Reference | None:
    return method if isinstance(method, Reference) and is_built_in(method) else None


def require_between(low: float, high: float, **values: float) -> None:
    for name, value in values.items():
        if not low <= value <= high:
            raise MimobenchError(f"{name}={value} is out of range; give a value from {low:g} to {high:g}")

"""What every detector gets and gives, built in or plugged in."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, TypeAlias, dataclass_transform

import numpy as np
import torch
from torch import Tensor

from mimobench.errors import MimobenchError
from mimobench.plugins.card import Card
from mimobench.plugins.scenario import Scenario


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
    """Subclass this and write `detect`, `detect_soft` or both. Annotated class attributes become its parameters.

    `tuning` maps a parameter to the values that `mimobench tune` should try. `parts` names the detectors that this
    one calls, as names or as objects, so that their cost and their code count as its own.
    """

    card: ClassVar[Card] = Card()
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {}
    parts: ClassVar[Sequence["str | Detector"]] = ()
    # For built-in detectors alone. The other kinds, reference and unpublishable, are never ranked.
    _kind: ClassVar[str] = "detector"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        dataclass(cls, kw_only=True, eq=False)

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

    def describe_weights(self, scenario: Scenario) -> dict[str, Any] | None:
        """For the leaderboard: the `name`, the parameter `count` and the `trained_on` of the weights for `scenario`."""
        return None


def gives_decisions(detector: Detector) -> bool:
    return type(detector).detect is not Detector.detect or "detect" in vars(detector) or not gives_llrs(detector)


def gives_llrs(detector: Detector) -> bool:
    return type(detector).detect_soft is not Detector.detect_soft


def is_built_in(detector: Detector) -> bool:
    return type(detector).__module__.startswith("mimobench.")


def kind_of(detector: Detector) -> str:
    return detector._kind if is_built_in(detector) else "detector"


def parameters_of(detector: Detector) -> dict[str, Any]:
    return {entry.name: getattr(detector, entry.name) for entry in fields(detector) if entry.init}  # type: ignore[arg-type]


def require_between(low: float, high: float, **values: float) -> None:
    for name, value in values.items():
        if not low <= value <= high:
            raise MimobenchError(f"{name}={value} is out of range; give a value from {low:g} to {high:g}")

"""What every detector gets and gives, built in or plugged in."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, TypeAlias, dataclass_transform

import numpy as np
import torch
from torch import Tensor

from mimobench.channels.noises import NOISES
from mimobench.contract.card import Card
from mimobench.contract.kinds import Kind
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.errors import MimobenchError, unknown_name


class Search(NamedTuple):
    """The answer of a detector that proves its decisions optimal, at a cost that depends on the input."""

    estimates: Tensor
    certified: np.ndarray  # (C, V), bool
    multiplications: float | None = None  # in all


Estimates: TypeAlias = Tensor | np.ndarray | Search
OPTIONAL_FIELDS = ("adc", "prior")


@dataclass_transform(kw_only_default=True)
class Detector:
    """Subclass this and write `detect`, `detect_soft` or both. Annotated class attributes become its parameters.

    `tuning` maps a parameter to the values that `mimobench tune` should try. `parts` names the detectors that this
    one calls, as names or as objects, so that their cost and their code count as its own. `accepts` names the optional
    fields of an observation that it reads; it is given no others.
    """

    card: ClassVar[Card] = Card()
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {}
    parts: ClassVar[Sequence["str | Detector"]] = ()
    accepts: ClassVar[Collection[str]] = ()
    _kind: ClassVar[Kind] = Kind.DETECTOR  # for built-in detectors alone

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


def is_built_in(detector: Detector) -> bool:
    return type(detector).__module__.startswith("mimobench.")


def kind_of(detector: Detector) -> Kind:
    return detector._kind if is_built_in(detector) else Kind.DETECTOR


def as_reference(detector: Detector) -> Reference | None:
    return detector if isinstance(detector, Reference) and is_built_in(detector) else None


def accepted_by(detector: Detector) -> list[str]:
    """The optional fields that it reads. A plug-in may have a parameter or a method of its own named `accepts`."""
    stated = [detector.accepts] if isinstance(detector.accepts, str) else detector.accepts
    if "accepts" in parameters_of(detector) or not isinstance(stated, Collection):
        return []
    for name in stated:
        if name not in OPTIONAL_FIELDS:
            raise unknown_name(f"field in the accepts of {type(detector).__name__}", str(name), OPTIONAL_FIELDS)
    return sorted(stated)


def parameters_of(detector: Detector) -> dict[str, Any]:
    return {entry.name: getattr(detector, entry.name) for entry in fields(detector) if entry.init}  # type: ignore[arg-type]


def require_between(low: float, high: float, **values: float) -> None:
    for name, value in values.items():
        if not low <= value <= high:
            raise MimobenchError(f"{name}={value} is out of range; give a value from {low:g} to {high:g}")

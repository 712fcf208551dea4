"""What detectors, receivers and estimators share: parameters, a card, and what they may know beforehand."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, dataclass_transform

from mimobench.contract.card import Card
from mimobench.contract.kinds import Kind, Role
from mimobench.contract.scenario import Scenario
from mimobench.errors import unknown_name

OPTIONAL_FIELDS = ("adc", "prior")


@dataclass_transform(kw_only_default=True)
class Method:
    card: ClassVar[Card] = Card()
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {}
    parts: ClassVar[Sequence["str | Method"]] = ()
    accepts: ClassVar[Collection[str]] = ()
    _kind: ClassVar[Kind] = Kind.DETECTOR  # for built-in ones alone
    _role: ClassVar[Role]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if Method not in cls.__bases__:
            dataclass(cls, kw_only=True, eq=False)

    def decline(self, scenario: Scenario) -> str | None:
        """The reason why it cannot run on `scenario`, if there is one."""
        return None

    def prepare(self, scenario: Scenario, device: str = "cpu") -> None:
        """Called once in each process before it is used: the place to load a model."""

    def multiplications(self, scenario: Scenario) -> float | None:
        """Real multiplications for one vector on a channel of its own, or for one data element of a slot, if known."""
        return None

    def qualifier(self) -> str:
        """Words that must stand beside the name wherever it is ranked, such as "compact"."""
        return ""

    def describe_weights(self, scenario: Scenario) -> dict[str, Any] | None:
        """For the leaderboard: the `name`, the parameter `count` and the `trained_on` of the weights for `scenario`."""
        return None


def is_built_in(method: Method) -> bool:
    return type(method).__module__.startswith("mimobench.")


def kind_of(method: Method) -> Kind:
    return method._kind if is_built_in(method) else Kind.DETECTOR


def accepted_by(method: Method) -> list[str]:
    """The optional fields that it reads. A plug-in may have a parameter or a method of its own named `accepts`."""
    stated = [method.accepts] if isinstance(method.accepts, str) else method.accepts
    if "accepts" in parameters_of(method) or not isinstance(stated, Collection):
        return []
    for name in stated:
        if name not in OPTIONAL_FIELDS:
            raise unknown_name(f"field in the accepts of {type(method).__name__}", str(name), OPTIONAL_FIELDS)
    return sorted(stated)


def parameters_of(method: Method) -> dict[str, Any]:
    return {entry.name: getattr(method, entry.name) for entry in fields(method) if entry.init}  # type: ignore[arg-type]

"""A result's metadata: how its counts were obtained. No other module knows the keys under which it is stored."""

from dataclasses import dataclass
from typing import Any, Self

import msgspec
from msgspec import Struct, field, structs

from mimobench.data.catalogue import frozen_set_with, is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.plugins.facts import DetectorFacts
from mimobench.scoring.goal import Goal
from mimobench.scoring.measures import measure_named
from mimobench.scoring.protocol import FIRST_RULE, Protocol

FORMAT_VERSION = 3
# Every other key stays out of the stored form while it is unset.
_ALWAYS_STORED = ("command", "certifies", "hard_llrs", "by_vector")
# So do these facts of a detector.
_LATER_FACTS = ("role", "estimator", "channel_multiplications")


@dataclass(frozen=True)
class DecoderScale:
    """What the LLRs were multiplied by ahead of the decoder."""

    value: float
    fitted_on: str | None  # None if it was not fitted


class DatasetFacts(Struct, frozen=True, kw_only=True):
    name: str
    digest: str
    official: bool = False
    target_ser: float
    recipe: dict[str, Any]

    def checked(self) -> Self:
        """A frozen set's name and recipe go with its digest, and with no other."""
        if frozen := frozen_set_with(self.digest):
            facts = {"name": frozen.name, "target_ser": frozen.target_ser, "recipe": frozen.recipe.as_dict()}
            return structs.replace(self, official=True, **facts)
        name = f"unofficial-{self.name}" if is_frozen_name(self.name) else self.name
        return structs.replace(self, official=False, name=name)


class GoalFacts(Struct, frozen=True):
    measure: str
    target: float
    code_rate: float | None = None


class Record(Struct, frozen=True, kw_only=True):
    dataset: DatasetFacts
    detector: DetectorFacts
    goal: GoalFacts
    protocol: Protocol
    device: str | None = None
    versions: dict[str, str] = field(default_factory=dict)
    command: str | None = None  # that repeats the run
    declined: str | None = None  # the detector's reason
    skipped: str | None = None  # the same, with any advice
    certifies: bool = False  # whether a search said which decisions it proved
    proves_errors: bool = False  # whether it was cut off, and the counts say which of its errors are proved
    measured_multiplications: dict[str, int | float] = field(default_factory=dict)  # of a search, at each point
    hard_llrs: bool = False  # whether decisions stood in for LLRs
    llr_mistake: str | None = None  # what is wrong with its LLRs' convention
    decoder_scale: DecoderScale | None = None  # if one was fitted
    word_drops: int | None = None  # the most independent channels that a word spans
    by_vector: bool = False  # whether a row is a vector, since the dataset has one drop
    true_noise_law: bool = False  # whether a reference curve was told it, which release 0.1 did not
    bounded_measures: list[str] = field(default_factory=list)  # of a reference curve that does not bound them all
    self_reported: bool = False
    flagged: bool | None = None  # by the twin test; None outside an entry
    first_release: bool = False  # whether release 0.1 wrote it

    @classmethod
    def of(cls, dataset: Dataset, detector: DetectorFacts, goal: Goal, protocol: Protocol, **others: Any) -> Self:
        facts = DatasetFacts(
            name=dataset.name,
            digest=dataset.digest,
            official=dataset.official,
            target_ser=dataset.target_ser,
            recipe=dataset.recipe.as_dict(),
        )
        return cls(dataset=facts, detector=detector, goal=GoalFacts(**goal.as_dict()), protocol=protocol, **others)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """From the stored form of any version. Raises ValueError if that is malformed."""
        # Version 2 has no rule, and the protocol's keys stand among the others in all versions.
        upgraded = stored | {"protocol": {"rule": FIRST_RULE} | stored}
        if not stored.get("goal"):
            # Version 1 knew only the symbol error rate.
            upgraded["goal"] = {"measure": "ser", "target": stored["dataset"]["target_ser"]}
            upgraded["first_release"] = True
        try:
            return msgspec.convert(upgraded, cls)
        except msgspec.ValidationError as error:
            raise ValueError(f"its record is malformed: {error}") from None

    def as_dict(self) -> dict[str, Any]:
        """The stored form."""
        values = msgspec.to_builtins(self)
        del values["protocol"]
        for name in _LATER_FACTS:
            if getattr(self.detector, name) == getattr(DetectorFacts(name=""), name):
                del values["detector"][name]
        if values.pop("first_release"):
            del values["goal"]
        stored = {name: value for name, value in values.items() if value or name in _ALWAYS_STORED}
        if self.flagged is not None:
            stored["flagged"] = self.flagged
        if self._has_new_rule:
            stored["rule"] = self.protocol.rule
        return stored | {"csi_aware": False} | self.protocol.flags

    @property
    def _has_new_rule(self) -> bool:
        return self.protocol.rule != FIRST_RULE and measure_named(self.goal.measure).soft

    @property
    def format_version(self) -> int:
        """A file gets version 3 only if it uses something that version 2 lacks."""
        new_options = self.protocol.flags.keys() - {"csi_aware"}
        new_recipe = Recipe.from_dict(self.dataset.recipe).format_version > 1
        new_findings = self.proves_errors or self.bounded_measures
        return 3 if self._has_new_rule or new_options or new_recipe or new_findings else 2

    def changed(self, **changes: Any) -> Self:
        return structs.replace(self, **changes)

    def with_detector(self, **changes: Any) -> Self:
        return self.changed(detector=structs.replace(self.detector, **changes))

"""A result's metadata: how its counts were obtained. No other module knows the keys under which it is stored."""

from collections.abc import Mapping
from typing import Any, Self

import msgspec
from msgspec import Struct, field, structs

from mimobench.contract.kinds import Role
from mimobench.data.catalogue import frozen_set_with, is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.plugins.facts import DetectorFacts
from mimobench.scoring.goal import Goal
from mimobench.scoring.measures.base import Measure
from mimobench.scoring.protocol import Protocol

FORMAT_VERSION = 4
# How LLRs are scored. Rule 1 clipped them first and fitted no scale, and rule 2 fitted one scale for a whole curve.
RULE = 3
# Every other key stays out of the stored form while it is unset.
_ALWAYS_STORED = ("command", "certifies", "hard_llrs", "by_vector")
# These facts of a detector stay out of the stored form while they have their defaults.
_LATER_FACTS = ("role", "estimator", "channel_multiplications", "uncounted", "held_parameters")


class DecoderScale(Struct, frozen=True):
    """What the LLRs were multiplied by ahead of the decoder."""

    by_snr: dict[str, float]
    fitted_on: str | None  # None if it was not fitted

    @classmethod
    def of(cls, by_snr: Mapping[float, float], fitted_on: str | None) -> Self:
        return cls({repr(float(snr_db)): scale for snr_db, scale in by_snr.items()}, fitted_on)

    def at(self, snr_db: float) -> float:
        return self.by_snr[repr(float(snr_db))]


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
    rule: int | None = None  # by which its LLRs were scored, from rule 2 on
    had_decoder: bool = False  # whether a decoder helped its LLRs, which then count by their BLER alone
    linearised: bool = False  # whether the converters' distortion was folded into the noise, behind an estimator
    word_drops: int | None = None  # the most independent channels that a word spans
    word_bits: int | None = None  # the coded bits of a word, on a flat set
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
        others["rule"] = RULE if goal.measure.soft else None
        return cls(dataset=facts, detector=detector, goal=GoalFacts(**goal.as_dict()), protocol=protocol, **others)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """From the stored form of any version. Raises ValueError if that is malformed."""
        # The protocol's keys stand among the others.
        upgraded = stored | {"protocol": stored}
        if "value" in (scale := stored.get("decoder_scale") or {}):
            # Version 3 has one scale for all points.
            by_snr = dict.fromkeys(stored["dataset"]["recipe"]["snr_db"], scale["value"])
            upgraded["decoder_scale"] = msgspec.to_builtins(DecoderScale.of(by_snr, scale["fitted_on"]))
        card = stored["detector"].get("card") or {}
        if stored["detector"].get("role") == Role.RECEIVER and "needs_decoder" not in card:
            # Version 3 does not say whether a receiver called the decoder, so it did unless its card forbade that.
            upgraded["had_decoder"] = not card.get("one_pass")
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
        return stored | {"csi_aware": False} | self.protocol.flags

    @property
    def format_version(self) -> int:
        """A file gets a version only if it uses something that the one before lacks."""
        if self.rule == RULE or self.decoder_scale or self.had_decoder:
            return 4
        new_options = self.protocol.flags.keys() - {"csi_aware"}
        new_recipe = Recipe.from_dict(self.dataset.recipe).format_version > 1
        new_findings = self.proves_errors or self.bounded_measures
        return 3 if self.rule or new_options or new_recipe or new_findings else 2

    def reports(self, measure: Measure) -> bool:
        """Once a decoder has helped them, LLRs say nothing of the channel's error rates or of its achievable rate."""
        return measure.decodes or not self.had_decoder

    def changed(self, **changes: Any) -> Self:
        return structs.replace(self, **changes)

    def with_detector(self, **changes: Any) -> Self:
        return self.changed(detector=structs.replace(self.detector, **changes))

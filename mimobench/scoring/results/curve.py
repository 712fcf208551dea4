"""The figures that follow from a result's counts and its record."""

from copy import deepcopy
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.contract.kinds import Kind, Role
from mimobench.data.recipe import Recipe
from mimobench.scoring.goal import Goal, goal_for
from mimobench.scoring.measures.base import Measure, Shape
from mimobench.scoring.protocol import Protocol, default_estimator
from mimobench.scoring.results.crossing import Crossing, find_crossing
from mimobench.scoring.results.point import Point, make_point
from mimobench.scoring.results.record import DecoderScale, Record
from mimobench.scoring.results.stopping import met_the_rule
from mimobench.scoring.tally import shape_of

LEAST_RANKED_UNITS = 32


class Provisional(StrEnum):
    """Why a row has no rank."""

    NOT_REACHED = "not reached"  # no scored point reaches the target
    ALREADY_REACHED = "already reached"  # the first scored point does
    POINTS_APART = "points apart"  # those around the target are no neighbours on the set's grid
    TOO_FEW = "too few vectors"


@dataclass(eq=False)
class Curve:
    """A `Result` is a curve that can also show itself."""

    record: dict[str, Any] = field(repr=False)
    counts: dict[float, np.ndarray] = field(default_factory=dict, repr=False)
    path: Path | None = None
    failure: str | None = None
    objection: str | None = None  # why a leaderboard does not believe it
    _parsed: tuple[dict[str, Any], Record] | None = field(default=None, init=False, repr=False)

    @property
    def metadata(self) -> Record:
        """`record`, typed."""
        # A caller may edit the record in place. Comparing it with a copy is far quicker than reading it again.
        if self._parsed is None or self._parsed[0] != self.record:
            self._parsed = deepcopy(self.record), Record.from_dict(self.record)
        return self._parsed[1]

    @metadata.setter
    def metadata(self, record: Record) -> None:
        self.record = record.as_dict()

    @property
    def dataset(self) -> str:
        return self.metadata.dataset.name

    @property
    def detector(self) -> str:
        return self.metadata.detector.name

    @property
    def digest(self) -> str:
        """The dataset's."""
        return self.metadata.dataset.digest

    @property
    def skipped(self) -> str | None:
        """The reason, if the detector declined this dataset."""
        return self.metadata.skipped

    @property
    def protocol(self) -> Protocol:
        return self.metadata.protocol

    @property
    def passes(self) -> int:
        """Of the detector and the decoder. The BLER is that of the last, and every other figure that of the first."""
        return self.protocol.passes

    @property
    def most_passes(self) -> int | None:
        """`passes`, or for a method that has the decoder the most that it makes, if its parameters say."""
        detector = self.metadata.detector
        if not self.metadata.had_decoder:
            return self.passes
        most = detector.parameters.get("passes") if detector.role == Role.RECEIVER else None
        return most if isinstance(most, int) else None

    @property
    def training(self) -> str:
        """How the detector and its estimator were trained. Empty if neither was."""
        detector = self.metadata.detector
        ahead = detector.estimator.own_training if detector.estimator else ""
        return "; ".join(filter(None, [detector.own_training, ahead and f"estimator: {ahead}"]))

    @property
    def estimator(self) -> str | None:
        """On slots, the channel estimator that went ahead of the detector. A whole receiver has none."""
        return self.protocol.estimator

    @property
    def is_plain(self) -> bool:
        """Whether it was scored with no option of the protocol. On slots, the default estimator is none."""
        default = default_estimator(self.recipe) if self.recipe.slot else None
        return self.protocol.flags in ({}, {"estimator": default})

    @property
    def label(self) -> str:
        """The detector's name, with its caveats."""
        caveats = self.caveats
        return f"{self.detector} ({'; '.join(caveats)})" if caveats else self.detector

    @property
    def caveats(self) -> list[str]:
        """Whatever must stand beside the detector's name."""
        record = self.metadata
        trained_for = self.weights.get("trained_for")
        spans_drops = self.goal.measure.decodes and self.recipe.bank and (record.word_drops or 1) > 1
        caveats = {
            record.detector.qualifier: True,
            f"trained for {trained_for}": trained_for,
            "least squares, not ML here": record.certifies and not self.recipe.least_squares_is_ml,
            self._why_no_bound(record, self.goal.measure): True,
            **dict.fromkeys(self._not_told(record), True),
            "hard decisions as LLRs": record.hard_llrs,
            "on these channels alone": record.by_vector,
            "its LLRs are in another convention": record.llr_mistake,
            f"a word spans {record.word_drops} drops": spans_drops,
            f"words of {record.word_bits} bits": self._has_short_words,
            "its estimator has the decoder": self.estimator and record.had_decoder,
            **dict.fromkeys(record.protocol.notes, True),
            "self-reported": record.self_reported,
            "flagged by the twin test": record.flagged,
            f"flagged: {self.objection}": self.objection,
        }
        return [text for text, applies in caveats.items() if text and applies]

    @property
    def _has_short_words(self) -> bool:
        """Whether short drops, or too few channels, cut the words that its BLER counts."""
        usual = self.recipe.portion_channels * self.recipe.vectors * self.shape.bits
        return self.goal.measure.decodes and (self.metadata.word_bits or usual) < usual

    def _not_told(self, record: Record) -> list[str]:
        """For each stage that the detector could have been told of, and does not accept."""
        if record.self_reported or record.detector.kind == Kind.REFERENCE or record.linearised:
            return []
        stages = [stage for stage in self.recipe.stages if stage.told_as]
        return [stage.if_not_told for stage in stages if stage.told_as not in record.detector.accepts]

    @property
    def is_bound(self) -> bool:
        """Whether no detector can do better by the measure of its goal."""
        return self.bounds(self.goal.measure)

    def bounds(self, measure: Measure) -> bool:
        """Whether no detector can do better by this measure."""
        record = self.metadata
        return record.detector.kind == Kind.REFERENCE and not self._why_no_bound(record, measure)

    def _why_no_bound(self, record: Record, measure: Measure) -> str:
        """Empty unless it is a reference curve whose assumptions fail on this dataset, or for this measure."""
        if record.detector.kind != Kind.REFERENCE:
            return ""
        if cause := self.recipe.what_breaks_the_bound:
            return f"no bound with {cause}"
        if record.bounded_measures and measure.name not in record.bounded_measures:
            return f"no bound on the {measure.title}"
        return "" if record.true_noise_law or self.recipe.noise == "gaussian" else "no bound in this noise"

    @property
    def decoder_scale(self) -> DecoderScale | None:
        """None if no LLRs were asked for."""
        if not self.goal.measure.soft:
            return None
        given = dict.fromkeys(self.recipe.snr_db, self.protocol.llr_scale or 1.0)
        return self.metadata.decoder_scale or DecoderScale.of(given, None)

    @property
    def scale_at_target(self) -> float | None:
        """The decoder's scale at the point that lies nearest to the crossing."""
        if not (self.decoder_scale and self.counts):
            return None
        points = sorted(self.counts)
        wanted = np.clip(self.crossing.snr_db if self.crossing else points[-1], points[0], points[-1])
        return self.decoder_scale.at(min(points, key=lambda snr_db: abs(snr_db - wanted)))

    @property
    def can_be_run_again(self) -> bool:
        """Whether it names a detector for `replay` to run, and goes by that name."""
        record = self.metadata
        ahead = record.detector.estimator
        if (ahead and ahead.spec) != self.estimator:
            return False
        return not record.self_reported and record.detector.spec == record.detector.name.partition(" #")[0]

    @property
    def weights(self) -> dict[str, Any]:
        """What the record says of the weights that were used; empty if there were none."""
        return self.metadata.detector.weights or {}

    @cached_property
    def goal(self) -> Goal:
        stated = self.metadata.goal
        return goal_for(self.digest, stated.measure, stated.target, stated.code_rate, recipe=self.recipe)

    @property
    def measure(self) -> str:
        return self.goal.measure.name

    @property
    def target(self) -> float:
        return self.goal.target

    @property
    def target_ser(self) -> float:
        return self.target if self.measure == "ser" else self.metadata.dataset.target_ser

    @cached_property
    def recipe(self) -> Recipe:
        return Recipe.from_dict(self.metadata.dataset.recipe)

    @cached_property
    def shape(self) -> Shape:
        return shape_of(self.recipe, self.metadata.by_vector)

    @cached_property
    def points(self) -> list[Point]:
        return [make_point(self.metadata, self.recipe, self.goal, *point) for point in sorted(self.counts.items())]

    @cached_property
    def crossing(self) -> Crossing | None:
        """The SNR needed for `target`, as `snr_db`, `low` and `high`."""
        return (
            find_crossing(self.counts, self.goal, self.shape)
            if self.counts and self.metadata.reports(self.goal.measure)
            else None
        )

    @cached_property
    def provisional(self) -> Provisional | None:
        """None if it met the stopping rule at the two neighbouring points of its set that bracket the target."""
        crossing = self.crossing
        grid = self.recipe.snr_db
        if crossing is None:
            return Provisional.POINTS_APART
        if not crossing.bracket and not crossing.too_few:
            return Provisional.NOT_REACHED if crossing.snr_db > 0 else Provisional.ALREADY_REACHED
        if crossing.too_few or not all(
            met_the_rule(counts, self.goal.measure, self.shape, self.recipe.channels)
            and len(np.unique(counts["unit"])) >= LEAST_RANKED_UNITS
            for counts in crossing.bracket.values()
        ):
            return Provisional.TOO_FEW
        left, right = map(grid.index, crossing.bracket)
        return None if right == left + 1 else Provisional.POINTS_APART

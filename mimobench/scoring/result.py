"""One detector on one dataset."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.data.recipe import Recipe
from mimobench.scoring.counting import PER_USER, shape_of
from mimobench.scoring.crossing import Crossing, find_crossing
from mimobench.scoring.decoder_scale import DecoderScale
from mimobench.scoring.goal import Goal, goal_for
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.measures.base import Estimate, Measure, Shape
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.stopping import met_the_rule
from mimobench.signal.snr import snr_over_ebn0_db

LEAST_RANKED_UNITS = 32


class Provisional(StrEnum):
    """Why a row has no rank."""

    NOT_REACHED = "not reached"  # no scored point reaches the target
    ALREADY_REACHED = "already reached"  # the first scored point does
    POINTS_APART = "points apart"  # those around the target are no neighbours on the set's grid
    TOO_FEW = "too few vectors"


@dataclass(frozen=True)
class Point:
    """One SNR point. With no errors, `ser` is 0 and `ser_high` is the figure to quote.

    `figures` has the keys of the measures that ask for LLRs, such as `rate` and `bler`. They are attributes too.
    """

    dataset: str
    detector: str
    snr_db: float
    channels: int
    vectors: int
    wrong_vectors: int
    symbols: int
    symbol_errors: int
    ser: float
    ser_low: float
    ser_high: float
    bit_errors: int
    ber: float
    ber_low: float
    ber_high: float
    certified_vectors: int | None = None
    is_ml: bool | None = None  # whether the exact ML rate must lie within the interval
    ebn0_db: float | None = None
    figures: dict[str, Any] = field(default_factory=dict, hash=False)

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["figures"][name]
        except KeyError:
            raise AttributeError(f"this point has no '{name}'") from None

    def estimate(self, measure: Measure) -> Estimate | None:
        values = [getattr(self, measure.name + end, None) for end in ("", "_low", "_high")]
        return None if None in values else Estimate(*values)  # type: ignore[arg-type]

    def as_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "figures"} | self.figures


@dataclass(eq=False)
class Result:
    """`counts` has the counts of each channel, by SNR. `record` says how they were obtained."""

    record: dict[str, Any] = field(repr=False)
    counts: dict[float, np.ndarray] = field(default_factory=dict, repr=False)
    path: Path | None = None
    failure: str | None = None
    objection: str | None = None  # why a leaderboard does not believe it

    @property
    def dataset(self) -> str:
        return self.record["dataset"]["name"]

    @property
    def detector(self) -> str:
        return self.record["detector"]["name"]

    @property
    def digest(self) -> str:
        """The dataset's."""
        return self.record["dataset"]["digest"]

    @property
    def skipped(self) -> str | None:
        """The reason, if the detector declined this dataset."""
        return self.record.get("skipped")

    @property
    def label(self) -> str:
        """The detector's name, with its caveats."""
        caveats = self.caveats
        return f"{self.detector} ({'; '.join(caveats)})" if caveats else self.detector

    @property
    def caveats(self) -> list[str]:
        """Whatever must stand beside the detector's name."""
        record = self.record
        notes: list[Any] = [
            record["detector"].get("qualifier"),
            self.weights.get("trained_for") and f"trained for {self.weights['trained_for']}",
            record.get("certifies") and not self.recipe.is_textbook and "least squares, not ML here",
            record["detector"].get("kind") == "reference" and not self.is_bound and "no bound in this noise",
            record.get("hard_llrs") and "hard decisions as LLRs",
            record.get("by_vector") and "on these channels alone",
            record.get("llr_mistake") and "its LLRs are in another convention",
            self.goal.measure.decodes
            and self.recipe.bank
            and record.get("word_drops", 1) > 1
            and f"a word spans {record['word_drops']} drops",
            *self.protocol.notes,
            record.get("self_reported") and "self-reported",
            record.get("flagged") and "flagged by the twin test",
            self.objection and f"flagged: {self.objection}",
        ]
        return list(filter(None, notes))

    @cached_property
    def protocol(self) -> Protocol:
        return Protocol.from_record(self.record)

    @property
    def decoder_scale(self) -> DecoderScale | None:
        """What the LLRs were multiplied by ahead of the decoder. None if they were not asked for."""
        if not self.goal.measure.soft:
            return None
        if fitted := self.record.get("decoder_scale"):
            return DecoderScale(float(fitted["value"]), str(fitted["fitted_on"]))
        return DecoderScale(self.protocol.llr_scale or 1.0, None)

    @property
    def can_be_run_again(self) -> bool:
        """Whether it names a detector for `replay` to run, and goes by that name."""
        name = self.record["detector"].get("spec")
        return bool(name) and not self.record.get("self_reported") and name == self.detector.partition(" #")[0]

    @property
    def is_bound(self) -> bool:
        """Whether no detector can do better. In version 1 files, `bound` took all noise to be Gaussian."""
        valid = self.record.get("true_noise_law") or self.recipe.noise == "gaussian"
        return bool(self.record["detector"].get("kind") == "reference" and valid)

    @property
    def weights(self) -> dict[str, Any]:
        """What the record says of the weights that were used; empty if there were none."""
        return self.record["detector"].get("weights") or {}

    @cached_property
    def goal(self) -> Goal:
        stated = self.record.get("goal") or {"measure": "ser", "target": self.record["dataset"]["target_ser"]}
        return goal_for(self.digest, **stated)

    @property
    def measure(self) -> str:
        return self.goal.measure.name

    @property
    def target(self) -> float:
        return self.goal.target

    @property
    def target_ser(self) -> float:
        return self.target if self.measure == "ser" else self.record["dataset"]["target_ser"]

    @cached_property
    def recipe(self) -> Recipe:
        return Recipe.from_dict(self.record["dataset"]["recipe"])

    @property
    def shape(self) -> Shape:
        return shape_of(self.recipe, bool(self.record.get("by_vector")))

    @cached_property
    def points(self) -> list[Point]:
        return [self._point(snr_db, counts) for snr_db, counts in sorted(self.counts.items())]

    @cached_property
    def crossing(self) -> Crossing | None:
        """The SNR needed for `target`, as `snr_db`, `low` and `high`."""
        return find_crossing(self.counts, self.goal, self.shape) if self.counts else None

    @cached_property
    def provisional(self) -> Provisional | None:
        """None if it met the stopping rule at the two neighbouring points of its set that bracket the target."""
        crossing, grid = self.crossing, self.recipe.snr_db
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

    def _point(self, snr_db: float, counts: np.ndarray) -> Point:
        shape, figures = self.shape, dict[str, Any]()
        for measure in MEASURES.values():
            if set(measure.columns) <= set(counts.dtype.names or ()):
                keys = (measure.name + end for end in ("", "_low", "_high"))
                figures |= dict(zip(keys, measure.estimate(counts, shape) or [None] * 3, strict=True))
                figures |= measure.details(counts, shape)
        vectors = len(counts) * shape.vectors
        if PER_USER in (counts.dtype.names or ()):
            figures["user_symbol_errors"] = counts[PER_USER].sum(0).tolist()
            figures["user_ser"] = [errors / vectors for errors in figures["user_symbol_errors"]]
        own = {name: int(counts[name].sum()) for name in ("wrong_vectors", "symbol_errors", "bit_errors")}
        own |= {name + end: figures.pop(name + end) for name in ("ser", "ber") for end in ("", "_low", "_high")}
        symbols, recipe = vectors * shape.users, self.recipe
        if self.record.get("certifies"):
            # At best ML gets the uncertified vectors right, and at worst wholly wrong.
            doubtful = int(counts["uncertified"].sum())
            fewest = own["symbol_errors"] - int(counts["uncertified_errors"].sum())
            within = (
                own["ser_low"] <= fewest / symbols and (fewest + doubtful * shape.users) / symbols <= own["ser_high"]
            )
            own |= {"certified_vectors": vectors - doubtful, "is_ml": within and recipe.is_textbook}
        ebn0_db = round(snr_db - snr_over_ebn0_db(recipe.rx, recipe.tx, shape.bits * (self.goal.code_rate or 1)), 4)
        sizes = {"channels": vectors // recipe.vectors, "vectors": vectors, "symbols": symbols}
        return Point(self.dataset, self.detector, snr_db, **sizes, **own, ebn0_db=ebn0_db, figures=figures)  # type: ignore[arg-type]

    def rows(self) -> list[dict[str, Any]]:
        """What `--json` prints: each point, with the facts of the whole curve."""
        crossing, weights = self.crossing, self.weights
        needed = (
            (crossing.snr_db, crossing.low, crossing.high) if crossing and not crossing.too_few else (math.inf,) * 3
        )
        keys = ("snr_at_target_db", "snr_at_target_low", "snr_at_target_high")
        common: dict[str, Any] = {
            key: value if math.isfinite(value) else None for key, value in zip(keys, needed, strict=True)
        }
        common |= self.goal.as_dict() | {"target_ser": self.target if self.measure == "ser" else None}
        common |= {"decoder_llr_scale": self.decoder_scale and self.decoder_scale.value}
        common |= {"word_drops": self.record.get("word_drops")}
        common |= {"provisional": self.provisional and str(self.provisional), "label": self.label}
        common |= {"weights": weights.get("name"), "trained_on": weights.get("trained_on")}
        common |= {"official": self.record["dataset"]["official"], "result_file": self.path and str(self.path)}
        return [point.as_dict() | common for point in self.points]

    def _repr_html_(self) -> str:
        return Results([self])._repr_html_()


class Results(list[Result]):
    """A list that a notebook shows as a table."""

    def _repr_html_(self) -> str:
        from mimobench.report.notebook import as_html

        return as_html(self)

"""The figures of one SNR point."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mimobench.data.recipe import Recipe
from mimobench.scoring.goal import Goal
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.measures.base import Estimate, Measure
from mimobench.scoring.proved_errors import proved_errors
from mimobench.scoring.results.record import Record
from mimobench.scoring.tally import ESTIMATE_ERRORS, PER_USER, shape_of

_RAW_ERRORS = ("wrong_vectors", "symbol_errors", "bit_errors")


@dataclass(frozen=True)
class Point:
    """One SNR point. With no errors, `ser` is 0 and `ser_high` is the figure to quote.

    `figures` has the keys of the measures that ask for LLRs, such as `rate` and `bler`. They are attributes too.
    Where a decoder has helped the LLRs, the BLER is the only error rate, and the others are None.
    """

    dataset: str
    detector: str
    snr_db: float
    channels: int
    vectors: int
    wrong_vectors: int | None
    symbols: int
    symbol_errors: int | None
    ser: float | None
    ser_low: float | None
    ser_high: float | None
    bit_errors: int | None
    ber: float | None
    ber_low: float | None
    ber_high: float | None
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


def make_point(record: Record, recipe: Recipe, goal: Goal, snr_db: float, counts: np.ndarray) -> Point:
    shape = shape_of(recipe, record.by_vector)
    figures = dict[str, Any]()
    for measure in MEASURES.values():
        if set(measure.columns) <= set(counts.dtype.names or ()):
            keys = (measure.name + end for end in ("", "_low", "_high"))
            found = dict(zip(keys, measure.estimate(counts, shape) or [None] * 3, strict=True))
            found |= measure.details(counts, shape)
            figures |= found if record.reports(measure) else dict.fromkeys(found)
    vectors = len(counts) * shape.vectors
    if PER_USER in (counts.dtype.names or ()):
        figures["user_symbol_errors"] = counts[PER_USER].sum(0).tolist()
        figures["user_ser"] = [errors / vectors for errors in figures["user_symbol_errors"]]
    if set(ESTIMATE_ERRORS) <= set(counts.dtype.names or ()):
        error, energy = (counts[name].sum(dtype=float) for name in ESTIMATE_ERRORS)
        figures["channel_nmse"] = float(error / energy) if energy > 0 else None
    own: dict[str, Any] = {name: int(counts[name].sum()) for name in _RAW_ERRORS}
    if record.had_decoder:
        own = dict.fromkeys(own)
        figures |= dict.fromkeys(figures.keys() & {"user_symbol_errors", "user_ser"})
    own |= {name + end: figures.pop(name + end) for name in ("ser", "ber") for end in ("", "_low", "_high")}
    symbols = vectors * shape.users
    if record.certifies:
        # At best ML makes only the proved errors, and at worst it gets the uncertified vectors wholly wrong.
        doubtful = int(counts["uncertified"].sum())
        wrong, fewest = (int(errors.sum()) for errors in proved_errors(counts))
        most = own["symbol_errors"] - int(counts["uncertified_errors"].sum()) + doubtful * shape.users
        within = own["ser_low"] <= fewest / symbols and most / symbols <= own["ser_high"]
        if recipe.least_squares_is_ml:
            figures |= {"proved_wrong_vectors": wrong, "proved_symbol_errors": fewest}
        own |= {"certified_vectors": vectors - doubtful, "is_ml": within and recipe.least_squares_is_ml}
    ebn0_db = round(snr_db - recipe.snr_over_ebn0_db(goal.code_rate), 4)
    sizes: dict[str, Any] = {"channels": vectors // recipe.vectors, "vectors": vectors, "symbols": symbols}
    return Point(record.dataset.name, record.detector.name, snr_db, **sizes, **own, ebn0_db=ebn0_db, figures=figures)

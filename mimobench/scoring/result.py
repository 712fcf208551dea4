"""One detector on one dataset."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.data.recipe import Recipe
from mimobench.scoring.crossing import Crossing, find_crossing
from mimobench.scoring.intervals import per_unit, rate_interval
from mimobench.signal.qam import Qam


@dataclass(frozen=True)
class Point:
    """One SNR point. With no errors, `ser` is 0 and `ser_high` is the figure to quote."""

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


@dataclass(eq=False)
class Result:
    """`counts` has the error counts of each channel, by SNR. `record` says how they were obtained."""

    record: dict[str, Any]
    counts: dict[float, np.ndarray] = field(default_factory=dict)
    path: Path | None = None
    failure: str | None = None

    @property
    def dataset(self) -> str:
        return self.record["dataset"]["name"]

    @property
    def detector(self) -> str:
        return self.record["detector"]["name"]

    @property
    def skipped(self) -> str | None:
        """The reason, if the detector declined this dataset."""
        return self.record.get("skipped")

    @property
    def label(self) -> str:
        """The detector's name, with whatever must stand beside it."""
        notes = [
            self.record["detector"].get("qualifier"),
            "told the CSI error" if self.record.get("csi_aware") else "",
            "self-reported" if self.record.get("self_reported") else "",
            "flagged by the twin test" if self.record.get("flagged") else "",
        ]
        return f"{self.detector} ({'; '.join(filter(None, notes))})" if any(notes) else self.detector

    @property
    def weights(self) -> dict[str, Any]:
        """What the record says of the weights that were used; empty if there were none."""
        return self.record["detector"].get("weights") or {}

    @property
    def target_ser(self) -> float:
        return self.record["dataset"]["target_ser"]

    @cached_property
    def recipe(self) -> Recipe:
        return Recipe(**self.record["dataset"]["recipe"])

    @cached_property
    def points(self) -> list[Point]:
        return [self._point(snr_db, counts) for snr_db, counts in sorted(self.counts.items())]

    @cached_property
    def crossing(self) -> Crossing | None:
        """The SNR needed for `target_ser`, as `snr_db`, `low` and `high`."""
        if not self.counts:
            return None
        rows = np.concatenate(list(self.counts.values()))
        snr_db = np.repeat(list(self.counts), [len(counts) for counts in self.counts.values()])
        symbols = np.full(len(rows), self.recipe.vectors * self.recipe.tx)
        return find_crossing(snr_db, rows["unit"], rows["symbol_errors"], symbols, self.target_ser)

    def _point(self, snr_db: float, counts: np.ndarray) -> Point:
        tx, bits = self.recipe.tx, Qam(self.recipe.qam).bits
        vectors, total = (
            len(counts) * self.recipe.vectors,
            {name: int(counts[name].sum()) for name in counts.dtype.names or ()},
        )
        sent = per_unit(counts["unit"], np.full(len(counts), self.recipe.vectors * tx))
        ser = rate_interval(per_unit(counts["unit"], counts["symbol_errors"]), sent, tx)
        ber = rate_interval(per_unit(counts["unit"], counts["bit_errors"]), sent * bits, tx * bits // 2)
        symbols, certified_vectors, is_ml = vectors * tx, None, None
        if self.record.get("certifies"):
            # At best ML gets the uncertified vectors right, and at worst wholly wrong.
            fewest = total["symbol_errors"] - total["uncertified_errors"]
            certified_vectors = vectors - total["uncertified"]
            is_ml = ser[0] <= fewest / symbols and (fewest + total["uncertified"] * tx) / symbols <= ser[1]
        return Point(
            *(self.dataset, self.detector, snr_db, len(counts), vectors, total["wrong_vectors"], symbols),
            *(total["symbol_errors"], total["symbol_errors"] / symbols, *ser),
            *(total["bit_errors"], total["bit_errors"] / (symbols * bits), *ber),
            *(certified_vectors, is_ml),
        )

    def rows(self) -> list[dict[str, Any]]:
        """What `--json` prints: each point, with the facts of the whole curve."""
        crossing, weights = self.crossing, self.weights
        needed = (crossing.snr_db, crossing.low, crossing.high) if crossing else (np.inf,) * 3
        keys = ("snr_at_target_db", "snr_at_target_low", "snr_at_target_high")
        common: dict[str, Any] = {
            key: value if np.isfinite(value) else None for key, value in zip(keys, needed, strict=True)
        }
        common |= {"target_ser": self.target_ser, "label": self.label, "weights": weights.get("name")}
        common |= {"trained_on": weights.get("trained_on"), "official": self.record["dataset"]["official"]}
        return [asdict(point) | common | {"result_file": self.path and str(self.path)} for point in self.points]

"""One detector on one dataset."""

import math
from dataclasses import dataclass
from typing import Any

from mimobench.scoring.results.curve import Curve
from mimobench.scoring.results.notebook import as_html
from mimobench.scoring.results.rises import rising_points


@dataclass(eq=False)
class Result(Curve):
    """`counts` has the counts of each channel, by SNR. `record` says how they were obtained."""

    def rows(self) -> list[dict[str, Any]]:
        """What `--json` prints: each point, with the facts of the whole curve."""
        crossing = self.crossing
        needed = [math.inf] * 3
        if crossing and not crossing.too_few:
            needed = [crossing.snr_db, crossing.low, crossing.high]
        snr_db, low, high = (value if math.isfinite(value) else None for value in needed)
        detector = self.metadata.detector
        common = {
            "snr_at_target_db": snr_db,
            "snr_at_target_low": low,
            "snr_at_target_high": high,
            **self.goal.as_dict(),
            "target_ser": self.target if self.measure == "ser" else None,
            "word_drops": self.metadata.word_drops,
            "word_bits": self.metadata.word_bits,
            "provisional": self.provisional and str(self.provisional),
            "worse_from_db": min(rising_points(self, self.goal.measure), default=None),
            "label": self.label,
            "weights": self.weights.get("name"),
            "trained_on": self.training or None,
            "official": self.metadata.dataset.official,
            "result_file": self.path and str(self.path),
            "passes": self.most_passes,
            "parameters": detector.parameter_count,
            "multiplications": detector.multiplications,
            "multiplications_basis": detector.multiplications_basis,
            "uncounted": detector.uncounted,
            "estimator": self.estimator,
        }
        scale = self.decoder_scale
        return [
            point.as_dict()
            | common
            | {"decoder_llr_scale": scale and scale.at(point.snr_db), "channel_nmse": point.figures.get("channel_nmse")}
            for point in self.points
        ]

    def _repr_html_(self) -> str:
        return as_html([self])


class Results(list[Result]):
    """A list that a notebook shows as a table."""

    def _repr_html_(self) -> str:
        return as_html(self)

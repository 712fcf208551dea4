"""The figures of one SNR point."""

from dataclasses import dataclass, field
from typing import Any

from mimobench.scoring.measures.base import Estimate, Measure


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

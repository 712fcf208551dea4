"""The times and frequencies at which a channel is given."""

from dataclasses import dataclass
from numbers import Integral, Real

from mimobench.errors import MimobenchError


@dataclass(frozen=True)
class Grid:
    """Symbol s is at s * `symbol_seconds`. Subcarrier k is (k - `subcarriers` // 2) * `spacing_hz` from the carrier.

    The default spacings are those of a 5G slot at 30 kHz.
    """

    symbols: int = 1
    subcarriers: int = 1
    symbol_seconds: float = 0.5e-3 / 14
    spacing_hz: float = 30e3

    def __post_init__(self) -> None:
        for name, most in (("symbols", 1024), ("subcarriers", 65_536)):
            count = getattr(self, name)
            if not isinstance(count, Integral) or not 1 <= int(count) <= most:
                raise MimobenchError(f"a grid cannot have {count} {name}; give a whole number from 1 to {most:,}")
            object.__setattr__(self, name, int(count))
        for name, widest in (("symbol_seconds", 1.0), ("spacing_hz", 1e9)):
            step = getattr(self, name)
            if not isinstance(step, Real) or not 0 < float(step) <= widest:
                raise MimobenchError(f"a grid's {name} cannot be {step}; give a value above 0, up to {widest:g}")
            object.__setattr__(self, name, float(step))

    @property
    def elements(self) -> int:
        return self.symbols * self.subcarriers


NARROWBAND = Grid()

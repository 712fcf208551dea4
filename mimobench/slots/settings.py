"""The options that lay out a slot. The command's --help reads this module, so it imports no NumPy."""

from dataclasses import dataclass, fields
from numbers import Integral

from mimobench.errors import MimobenchError
from mimobench.options import flag_of, option


@dataclass(frozen=True, kw_only=True)
class SlotSettings:
    """Each field is an option of `generate` and a key of the recipe. The transmitter refuses impossible values."""

    prbs: int = option(4, "For slots: resource blocks of 12 subcarriers, up to 273.  [default: 4]", int, "N")
    mcs: int = option(14, "For slots: the index of the modulation and coding scheme.  [default: 14]", int, "INDEX")
    mcs_table: int = option(1, "For slots: 1, up to 64-QAM, or 2, up to 256-QAM.  [default: 1]", int, "1|2")
    dmrs: int = option(2, "For slots: positions of pilots, 1 to 3.  [default: 2]", int, "N")

    def __post_init__(self) -> None:
        for name in SLOT_KEYS:
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Integral):
                raise MimobenchError(f"cannot read {flag_of(name)} {value!r:.40}; give one whole number")
            object.__setattr__(self, name, int(value))  # JSON takes none of NumPy's integers

    def __str__(self) -> str:
        table = "" if self.mcs_table == 1 else f" of table {self.mcs_table}"
        pilots = "1 position" if self.dmrs == 1 else f"{self.dmrs} positions"
        return f"slots of {self.prbs} PRBs at MCS {self.mcs}{table} with {pilots} of pilots"


SLOT_KEYS = tuple(entry.name for entry in fields(SlotSettings))

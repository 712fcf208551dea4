"""The users of other cells."""

from dataclasses import dataclass, replace
from numbers import Integral

from mimobench.channels.stages.base import Link, Normals, Stage
from mimobench.errors import MimobenchError
from mimobench.options import option
from mimobench.signal.snr import from_decibels, require_decibels

MOST_INTERFERERS = 64


@dataclass(frozen=True)
class Interference(Stage):
    """They come from the users' own channel model, and send the users' QAM on every element, with no pilots."""

    stream = 130
    is_known = True
    on_flat_sets = False

    interferers: int = option(1, "For slots: add so many users of other cells.", int, "N")
    inr: float = option(10.0, "Their total power over the thermal noise on one antenna.  [default: 10]", float, "DB")

    def __post_init__(self) -> None:
        count = self.interferers
        if isinstance(count, bool) or not isinstance(count, Integral) or not 0 <= count <= MOST_INTERFERERS:
            raise MimobenchError(
                f"--interferers {count} is impossible; give a whole number from 0 to {MOST_INTERFERERS}"
            )
        require_decibels("inr", self.inr)
        object.__setattr__(self, "interferers", int(count))
        object.__setattr__(self, "inr", float(self.inr))

    @property
    def is_idle(self) -> bool:
        return not self.interferers

    @property
    def other_users(self) -> int:
        return self.interferers

    def power_gain(self, noise_var: float, entry_power: float) -> float:
        """The power of each interferer, where a user has 1."""
        return from_decibels(self.inr) * noise_var / (self.interferers * entry_power)

    def apply(self, link: Link, normals: Normals) -> Link:
        import numpy as np

        assert link.others is not None
        gain = self.power_gain(link.noise_var, link.entry_power)
        y = link.y + np.sqrt(gain)[..., None] * link.others.y
        return replace(link, y=y, power=link.signal_power + gain * link.others.power)

    def __str__(self) -> str:
        return f"{self.interferers} interferer{'s' if self.interferers > 1 else ''} {self.inr:g} dB over the noise"

"""The tapped delay lines of TR 38.901 and TS 38.101-4."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from mimobench.channels.models.base import Array
from mimobench.channels.models.ray_model import RayModel
from mimobench.channels.models.ray_options import (
    DEFAULT_DELAY_SPREAD,
    DELAY_SPREAD,
    MAX_DELAY_SPREAD,
    PROFILE,
    profiles_as_text,
)
from mimobench.channels.rays.grid import Grid
from mimobench.channels.rays.line_tables import TDL_PROFILES
from mimobench.channels.rays.panel import Panel
from mimobench.errors import MimobenchError
from mimobench.options import option

if TYPE_CHECKING:
    from mimobench.channels.rays.links import Links


@dataclass(frozen=True, kw_only=True)
class TDL(RayModel):
    """Taps with Jakes's spectrum, which fade independently on every antenna. A user's mean energy is 1."""

    name = "tdl"

    profile: str = option("C", *PROFILE)
    delay_spread: float | None = option(None, *DELAY_SPREAD)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("profile", profiles_as_text(self.profile, TDL_PROFILES))
        if self.delay_spread is None:
            return
        if self._is_fixed:
            raise MimobenchError(
                f"--profile {self.profile} has fixed delays; leave out --delay-spread, or take a profile from A to E"
            )
        self._set_number("delay_spread", 0, MAX_DELAY_SPREAD, "ns")

    @property
    def profiles(self) -> list[str]:
        return self.profile.split(",")

    @property
    def _is_fixed(self) -> bool:
        return all(TDL_PROFILES[name].is_fixed for name in self.profiles)

    def completed(self, rx: int) -> Self:
        if self.delay_spread is None and not self._is_fixed:
            return replace(self, delay_spread=DEFAULT_DELAY_SPREAD)
        return self

    def kept_options(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        options = super().kept_options(changes)
        if "profile" in changes and TDL(profile=changes["profile"])._is_fixed:
            del options["delay_spread"]
        return options

    def _fill(self, links: "Links", grid: Grid, out: Array) -> None:
        import numpy as np

        from mimobench.channels.rays.synthesis import synthesize
        from mimobench.channels.rays.tdl import draw_rays

        rx = out.shape[-2]
        rays = draw_rays(self, links, rx, grid)
        synthesize(rays, Panel(rows=1, columns=1, ports=rx), grid, np.ones(len(links)), out)

    def _ray_bytes(self, rx: int, grid: Grid) -> int:
        return (rx + 4) * (256 if grid.elements == 1 else 12 << 10)

    def __str__(self) -> str:
        spread = self.completed(1).delay_spread
        details = [] if spread is None else [f"{spread:g} ns"]
        return self._caption("TDL-" + "/".join(self.profiles), *details)

"""TR 38.901's clustered delay lines."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mimobench.channels.models.base import Array
from mimobench.channels.models.ray_model import PanelModel
from mimobench.channels.models.ray_options import (
    DEFAULT_DELAY_SPREAD,
    DELAY_SPREAD,
    MAX_DELAY_SPREAD,
    PROFILE,
    profiles_as_text,
)
from mimobench.channels.rays.grid import Grid
from mimobench.channels.rays.line_tables import CDL_PROFILES
from mimobench.options import option

if TYPE_CHECKING:
    from mimobench.channels.rays.links import Links

_DEFAULT_SECTOR = 120.0


@dataclass(frozen=True, kw_only=True)
class CDL(PanelModel):
    """Every user has a table's clusters, turned by a random azimuth. Wherever that puts it, its mean energy is 1."""

    name = "cdl"

    profile: str = option("C", *PROFILE)
    delay_spread: float = option(DEFAULT_DELAY_SPREAD, *DELAY_SPREAD)
    sector: float = option(_DEFAULT_SECTOR, "the width of the range over which the users are turned.", float, "DEGREES")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("profile", profiles_as_text(self.profile, CDL_PROFILES))
        self._set_number("delay_spread", 0, MAX_DELAY_SPREAD, "ns")
        self._set_number("sector", 0, 360, "degrees")

    @property
    def profiles(self) -> list[str]:
        return self.profile.split(",")

    def _fill(self, links: "Links", grid: Grid, out: Array) -> None:
        from mimobench.channels.rays.cdl import draw_rays, mean_powers
        from mimobench.channels.rays.synthesis import synthesize

        rays = draw_rays(self, links, self.panel.ports, grid)
        synthesize(rays, self.panel, grid, mean_powers(rays), out)

    def __str__(self) -> str:
        details = [self._panel_words(), f"{self.delay_spread:g} ns"]
        if self.sector != _DEFAULT_SECTOR:
            details.append(f"{self.sector:g} degree sector")
        return self._caption("CDL-" + "/".join(self.profiles), *details)

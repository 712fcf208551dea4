"""What UMa and UMi share."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar

from mimobench.channels.models.base import Array
from mimobench.channels.models.ray_model import PanelModel
from mimobench.channels.models.ray_options import choice
from mimobench.channels.rays.grid import Grid
from mimobench.errors import MimobenchError
from mimobench.options import option

if TYPE_CHECKING:
    from mimobench.channels.rays.links import Links

MAST_HEIGHT = ("the height of the panel.", float, "METRES")
TILT = ("how far the panel is tilted down.", float, "DEGREES")
MIN_DISTANCE = ("the least distance over the ground from a user to the mast.", float, "METRES")
SITE_DISTANCE = ("the distance between masts. Users are within 0.58 of it.", float, "METRES")

# Captions name these options only where they are not the default.
_PHRASES = {
    "handset": "{} handsets",
    "user_height": "users {:g} m high",
    "mast_height": "{:g} m mast",
    "tilt": "tilted {:g} degrees",
    "min_distance": "users beyond {:g} m",
    "site_distance": "masts {:g} m apart",
}


@dataclass(frozen=True, kw_only=True)
class UrbanModel(PanelModel):
    """One sector of TR 38.901's clause 7.5, with no path loss or shadowing. Each user has unit energy on its grid."""

    title: ClassVar[str]
    highest_mast: ClassVar[float]  # metres. The tables are for the default height, and hold only near it

    indoor: float = option(0.8, "the share of users who are indoors.", float, "SHARE")
    los: str = option("any", "whether a user may have a line of sight.", str, "any|never")
    handset: str = option("random", "how the user's linearly polarised antenna is turned.", str, "random|upright")
    user_height: float = option(1.5, "the height of the users.", float, "METRES")
    mast_height: float
    tilt: float
    min_distance: float
    site_distance: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("los", choice("los", self.los, ("any", "never")))
        self._set("handset", choice("handset", self.handset, ("random", "upright")))
        self._set_number("indoor", 0, 1)
        self._set_number("user_height", 1.5, 22.5, "m")
        self._set_number("mast_height", 1.5, 150, "m")
        self._set_number("tilt", -90, 90, "degrees")
        self._set_number("min_distance", 10, 4000, "m")
        self._set_number("site_distance", 20, 8000, "m")
        if self.site_distance < 2 * self.min_distance:
            raise MimobenchError(
                f"--site-distance {self.site_distance:g} leaves no room beyond --min-distance {self.min_distance:g}; "
                "make it at least twice that"
            )

    @property
    def idle_when_flat(self) -> tuple[str, ...]:
        return ("speed",)

    def require_plausible(self, spacing_hz: float | None) -> None:
        super().require_plausible(spacing_hz)
        if self.mast_height > self.highest_mast:
            raise MimobenchError(
                f"--mast-height {self.mast_height:g} is far above the mast that {self.title}'s tables are for; "
                f"give at most {self.highest_mast:g} m"
            )

    def _fill(self, links: "Links", grid: Grid, out: Array) -> None:
        from mimobench.channels.rays.synthesis import synthesize
        from mimobench.channels.rays.urban import draw_rays

        synthesize(draw_rays(self, links, self.panel.ports, grid), self.panel, grid, None, out)

    def __str__(self) -> str:
        details = [self._panel_words(), f"{100 * self.indoor:g}% indoor" if self.indoor else "outdoor"]
        if self.los == "never":
            details.append("NLOS")
        for entry in fields(self):
            value = getattr(self, entry.name)
            if entry.name in _PHRASES and value != entry.default:
                details.append(_PHRASES[entry.name].format(value))
        return self._caption(self.title, *details)

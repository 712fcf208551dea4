"""TR 38.901's urban macrocell."""

from dataclasses import dataclass

from mimobench.channels.models.urban import MAST_HEIGHT, MIN_DISTANCE, SITE_DISTANCE, TILT, UrbanModel
from mimobench.options import option


@dataclass(frozen=True, kw_only=True)
class UMa(UrbanModel):
    """A mast above the roofs. The defaults are Sionna's, whose tilt aims halfway out."""

    name = "uma"
    title = "UMa"
    highest_mast = 50.0

    mast_height: float = option(25.0, *MAST_HEIGHT)
    tilt: float = option(9.95, *TILT)
    min_distance: float = option(35.0, *MIN_DISTANCE)
    site_distance: float = option(500.0, *SITE_DISTANCE)

"""TR 38.901's urban microcell."""

from dataclasses import dataclass

from mimobench.channels.models.urban import MAST_HEIGHT, MIN_DISTANCE, SITE_DISTANCE, TILT, UrbanModel
from mimobench.options import option


@dataclass(frozen=True, kw_only=True)
class UMi(UrbanModel):
    """A street canyon, with a mast below the roofs. The defaults are Sionna's, whose tilt aims halfway out."""

    name = "umi"
    title = "UMi"
    highest_mast = 25.0

    mast_height: float = option(10.0, *MAST_HEIGHT)
    tilt: float = option(10.3, *TILT)
    min_distance: float = option(10.0, *MIN_DISTANCE)
    site_distance: float = option(200.0, *SITE_DISTANCE)

"""The antennas at both ends of a ray. Directions are given by the cosines and sines of their two angles."""

import numpy as np

from mimobench.channels.rays.elementary import arccos, exp10, inlined

_BEAMWIDTH = 65 / 360
_MOST_ATTENUATION_DB = 30.0


@inlined
def element_amplitude(forward: float, sideways: float, upward: float) -> float:
    """The element of TR 38.901's Table 7.3-1 over its peak, towards a unit vector in the panel's frame."""
    elevation = 0.25 - arccos(upward)
    azimuth = arccos(forward / np.sqrt(forward * forward + sideways * sideways + 1e-30))
    attenuation_db = (elevation * elevation + azimuth * azimuth) * (12 / (_BEAMWIDTH * _BEAMWIDTH))
    return exp10(min(attenuation_db, _MOST_ATTENUATION_DB) * -0.05)


@inlined
def polarization(
    axis: tuple[float, float, float], azimuth: tuple[float, float], zenith: tuple[float, float]
) -> tuple[float, float]:
    """The zenith and azimuth parts of the unit field of a vertical antenna whose top is turned to `axis`.

    They are the cosine and sine of psi in equation 7.1-15.
    """
    x, y, z = axis
    cos_azimuth, sin_azimuth = azimuth
    cos_zenith, sin_zenith = zenith
    zenith_part = z * sin_zenith - (x * cos_azimuth + y * sin_azimuth) * cos_zenith
    azimuth_part = x * sin_azimuth - y * cos_azimuth
    scale = 1.0 / np.sqrt(zenith_part * zenith_part + azimuth_part * azimuth_part + 1e-30)
    return zenith_part * scale, azimuth_part * scale

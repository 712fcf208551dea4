"""Where the users of UMa and UMi are, and how they hold their antennas: steps 1 and 2 of TR 38.901's clause 7.5."""

from typing import NamedTuple

import numpy as np

from mimobench.channels.rays.elementary import arccos, cos_sin, exp, uniform
from mimobench.channels.rays.settings import Sector

USER_WORDS = 9
_DEEPEST_INDOORS = 25.0


class Users(NamedTuple):
    positions: np.ndarray  # (links, 2), in metres
    distances: np.ndarray  # from the mast, over the ground
    direct_angles: np.ndarray  # (links, 4), as in `Clusters`
    is_indoor: np.ndarray
    sees_mast: np.ndarray  # for an indoor user, whether its building does
    axes: np.ndarray  # (links, 3), as in `Clusters`


def place_users(model: Sector, words: np.ndarray) -> Users:
    """From (links, USER_WORDS) random integers."""
    bearing, reach, indoors, depth, other_depth, sight, *orientation = uniform(words.T)
    azimuths = 120.0 * bearing - 60.0
    # The sector is a third of a hexagon, whose two outer sides face 30 degrees to the left and right.
    farthest = 0.5 * model.site_distance / cos_sin((np.abs(azimuths) - 30.0) / 360)[0]
    nearest_square = model.min_distance * model.min_distance
    distances = np.sqrt(nearest_square + reach * (farthest * farthest - nearest_square))
    rise = model.user_height - model.mast_height
    zeniths = 360.0 * arccos(rise / np.sqrt(distances * distances + rise * rise))

    is_indoor = indoors < model.indoor
    # Below 6 GHz this is the backward compatible model of Table 7.4.3-3.
    if model.carrier >= 6:
        depth = np.minimum(depth, other_depth)
    outdoor_distances = distances - np.where(is_indoor, _DEEPEST_INDOORS * depth, 0.0)
    sees_mast = (sight < los_probability(model, outdoor_distances)) & (model.los == "any")

    direct_angles = np.stack([azimuths, zeniths, azimuths + 180.0, 180.0 - zeniths], -1)
    axes = _turned_axes(*orientation) if model.handset == "random" else upright_axes(len(words))
    positions = np.stack(cos_sin(azimuths / 360), -1) * distances[:, None]
    return Users(positions, distances, direct_angles, is_indoor, sees_mast, axes)


def los_probability(model: Sector, outdoor_distances: np.ndarray) -> np.ndarray:
    """Table 7.4.2-1."""
    distances = np.maximum(outdoor_distances, 18.0)
    near = 18.0 / distances
    if model.name == "umi":
        return near + exp(distances / -36.0) * (1.0 - near)
    height = max(model.user_height - 13.0, 0.0) / 10
    hundreds = distances / 100
    raised = 1.25 * height * np.sqrt(height) * hundreds * hundreds * hundreds * exp(distances / -150.0)
    return (near + exp(distances / -63.0) * (1.0 - near)) * (1.0 + raised)


def upright_axes(links: int) -> np.ndarray:
    return np.tile([0.0, 0.0, 1.0], (links, 1))


def _turned_axes(bearing: np.ndarray, downtilt: np.ndarray, slant: np.ndarray) -> np.ndarray:
    """The z axis after the rotation of equation 7.1-4, by three angles that are each uniform within 90 degrees."""
    cos_bearing, sin_bearing = cos_sin(0.5 * bearing - 0.25)
    cos_downtilt, sin_downtilt = cos_sin(0.5 * downtilt - 0.25)
    cos_slant, sin_slant = cos_sin(0.5 * slant - 0.25)
    lean = sin_downtilt * cos_slant
    x = cos_bearing * lean + sin_bearing * sin_slant
    y = sin_bearing * lean - cos_bearing * sin_slant
    return np.stack([x, y, cos_downtilt * cos_slant], -1)

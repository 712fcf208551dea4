"""The clusters of UMa and UMi: steps 5 to 7 of TR 38.901's clause 7.5."""

from dataclasses import replace

import numpy as np

from mimobench.channels.portable import Purpose
from mimobench.channels.rays.elementary import LN10, exp, exp10, log, normal_pair, uniform
from mimobench.channels.rays.grid import Grid
from mimobench.channels.rays.large_scale import LARGE_SCALE_WORDS, LargeScale, draw_large_scale
from mimobench.channels.rays.links import Links, horizontal_steps
from mimobench.channels.rays.settings import Sector
from mimobench.channels.rays.synthesis import Rays
from mimobench.channels.rays.topology import USER_WORDS, Users, place_users
from mimobench.channels.rays.tracing import CLUSTER_WORDS, Clusters, trace

_MOST_CLUSTERS = 20
_WEAKEST_CLUSTER = 0.0031622776601683794  # 25 dB under the strongest


def draw_rays(model: Sector, links: Links, ports: int, grid: Grid) -> Rays:
    # A user's spreads depend on those of the users before it, so a later batch draws their clusters again.
    clusters = draw_clusters(model, replace(links, users=range(links.users.stop)), grid)
    is_wanted = np.tile(np.arange(links.users.stop) >= links.users.start, len(links.drops))
    clusters = Clusters(*(values[is_wanted] for values in clusters))
    return trace(clusters, links.words(Purpose.RAYS, (1 + _MOST_CLUSTERS) * CLUSTER_WORDS), ports, model.tilt)


def draw_clusters(model: Sector, links: Links, grid: Grid) -> Clusters:
    """The links must start at each drop's first user."""
    # Row 0 is for the link as a whole, and the others have an integer for each cluster.
    words = links.words(Purpose.LINKS, 12 * _MOST_CLUSTERS).reshape(len(links), 12, _MOST_CLUSTERS)
    speed_word, heading_word = words[:, 0, -2:].T
    users = place_users(model, words[:, 0, :USER_WORDS])
    large = draw_large_scale(model, users, words[:, 0, USER_WORDS : USER_WORDS + LARGE_SCALE_WORDS], len(links.users))
    normals = np.concatenate(normal_pair(words[:, 1:4], words[:, 4:7]), 1)
    signs = np.where(words[:, 7:11] >> 31, 1.0, -1.0)

    delays, powers = _delays_and_powers(large, uniform(words[:, 11]), normals[:, 4])
    ranks = np.argsort(-powers, axis=-1, kind="stable")
    subcluster_seconds = np.zeros_like(powers)
    np.put_along_axis(subcluster_seconds, ranks[:, :2], large.parameters.subcluster_seconds[:, None], -1)

    k_factors = np.where(large.has_direct_path, exp10(large.k_factors_db / 10), 0.0)
    direct_powers = k_factors / (k_factors + 1.0)
    powers = powers / (k_factors + 1.0)[:, None]
    angles = _angles(users, large, direct_powers, powers, signs, normals[:, :4])
    steps = links.dopplers(model.speeds, model.carrier, speed_word) * grid.symbol_seconds
    nothing = np.zeros(len(links))
    return Clusters(
        powers=_after(direct_powers, powers),
        delays=_after(nothing, delays),
        angles=_after(users.direct_angles, angles),
        ray_spreads=large.parameters.ray_spreads,
        subcluster_seconds=_after(nothing, subcluster_seconds),
        xpr_db=large.parameters.xpr_db,
        user_axes=users.axes,
        user_steps=horizontal_steps(steps, heading_word),
    )


def _after(direct: np.ndarray, scattered: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.concatenate([direct[:, None], scattered], 1))


def _delays_and_powers(large: LargeScale, uniforms: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equations 7.5-1 to 7.5-6. Clusters that are absent or too weak have no power."""
    own = large.parameters
    is_present = np.arange(_MOST_CLUSTERS) < own.clusters[:, None]
    waits = np.sort(np.where(is_present, -log(uniforms), np.inf), axis=-1)
    waits = np.where(is_present, waits - waits[:, :1], 0.0)

    shadowing = normals * (own.cluster_shadowing_db * (LN10 / 10))[:, None]
    powers = np.where(is_present, exp(waits * (1.0 - own.delay_scaling)[:, None] - shadowing), 0.0)
    powers = powers / np.cumsum(powers, -1)[:, -1:]
    powers = np.where(powers < _WEAKEST_CLUSTER * powers.max(-1, keepdims=True), 0.0, powers)

    scales = own.delay_scaling * large.delay_spreads / _k_correction(large, 0.7705, -0.0433, 0.0002, 0.000017)
    return waits * scales[:, None], powers


def _k_correction(large: LargeScale, constant: float, linear: float, square: float, cube: float) -> np.ndarray:
    """One of the standard's cubics in K, which restore a spread that the direct path narrows."""
    k = large.k_factors_db
    return np.where(large.has_direct_path, constant + k * (linear + k * (square + k * cube)), 1.0)


def _angles(
    users: Users,
    large: LargeScale,
    direct_powers: np.ndarray,
    powers: np.ndarray,
    signs: np.ndarray,
    normals: np.ndarray,
) -> np.ndarray:
    """Equations 7.5-9 to 7.5-19, as (links, clusters, 4). `signs` and `normals` are (links, 4, clusters)."""
    powers = powers.copy()
    powers[:, 0] += direct_powers
    relative = powers / powers.max(-1, keepdims=True)
    falls = np.abs(log(np.where(relative > 0, relative, 1.0)))

    azimuth_scales, zenith_scales = large.parameters.angle_scales.T
    azimuth_scales = azimuth_scales * _k_correction(large, 1.1035, -0.028, -0.002, 0.0001)
    zenith_scales = zenith_scales * _k_correction(large, 1.3086, 0.0339, -0.0077, 0.0002)
    azimuths = np.sqrt(falls) * (2 / 1.4 / azimuth_scales)[:, None]
    zeniths = falls / zenith_scales[:, None]
    distances = np.stack([azimuths, zeniths, azimuths, zeniths], 1)
    offsets = (signs * distances + normals / 7) * large.angle_spreads[:, :, None]
    # With a line of sight, the first cluster lies on it.
    offsets = offsets - np.where(large.has_direct_path[:, None, None], offsets[:, :, :1], 0.0)

    centres = users.direct_angles.copy()
    centres[:, 1] += large.zenith_offsets
    centres[users.is_indoor, 3] = 90.0
    return (centres[:, :, None] + offsets).transpose(0, 2, 1)

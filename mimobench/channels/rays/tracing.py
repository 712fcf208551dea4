"""Turn clusters into rays: steps 7 to 11 of TR 38.901's clause 7.5.

The base station is at the origin and faces along x, with z upward. Its angles are the standard's angles of departure,
and the user's are those of arrival: by reciprocity the uplink has the same rays.
"""

import math
from typing import NamedTuple

import numpy as np

from mimobench.channels.rays.antennas import element_amplitude, polarization
from mimobench.channels.rays.elementary import cos_sin, exp10, inlined, normal_pair
from mimobench.channels.rays.synthesis import COLUMN_STEP, FIRST_GAIN, ROW_STEP, SYMBOL_STEP, Rays, empty_rays
from mimobench.kernels.cache import kernel

RAYS = 20
# Table 7.5-3, in the order of Table 7.5-5's three sub-clusters.
_OFFSETS = np.array(
    [
        sign * offset
        for offset in (0.0447, 0.1413, 0.2492, 0.3715, 2.1551, 0.5129, 0.6797, 1.5195, 0.8844, 1.1481)
        for sign in (1, -1)
    ]
)
_SUBCLUSTER_EDGES = (0, 10, 16, 20)
_SUBCLUSTER_DELAYS = (0.0, 1.28, 2.56)

# A cluster's random integers are rows of RAYS: one for the coupling, two for the four phases, and two for the XPR.
_PHASE_WORDS = RAYS
_XPR_WORDS = 3 * RAYS
CLUSTER_WORDS = 5 * RAYS

# A link is worked out in one table with a column for each ray. Its width is a constant, so that the compiler can tell
# its rows apart and use vector instructions. CDL-C has the most rays, 480.
_TABLE_WIDTH = 488
_ANGLE = 0  # four rows, in turns
_PHASE = 4  # four rows, in turns: the polarisation matrix, row by row
_AMPLITUDE = 8
_LEAK = 9  # the amplitude in the other polarisation, 1 / sqrt(XPR)
_VERTICAL = 10  # two rows: the complex field at the base station, first in global and then in its own frame
_HORIZONTAL = 12
_STEP = 14  # three rows, in turns
_XPR_WORD = 17  # two rows
_TABLE_ROWS = 19


class Clusters(NamedTuple):
    """The clusters of some links. Cluster 0 is the direct path, a single ray. One with no power is left out.

    The four angles, in degrees, are the base station's azimuth and zenith, and then the user's.
    """

    powers: np.ndarray  # (links, clusters)
    delays: np.ndarray  # (links, clusters), in seconds
    angles: np.ndarray  # (links, clusters, 4)
    ray_spreads: np.ndarray  # (links, 4): the RMS spread of each angle within a cluster
    subcluster_seconds: np.ndarray  # (links, clusters): c_DS if the cluster is split in three, or else 0
    xpr_db: np.ndarray  # (links, 2): the mean and deviation of a ray's cross-polarisation ratio
    user_axes: np.ndarray  # (links, 3): where the top of the user's antenna points
    user_steps: np.ndarray  # (links, 2): the user's move along x and y in one symbol, in wavelengths


def trace(clusters: Clusters, words: np.ndarray, ports: int, tilt_degrees: float) -> Rays:
    """`words` are CLUSTER_WORDS random integers for each cluster of each link. At most two clusters are split."""
    links, count = clusters.powers.shape
    most_rays = 1 + (count - 1) * RAYS
    assert most_rays <= _TABLE_WIDTH
    rays = empty_rays(links, ports, most_rays, count + 4)
    slants = np.array([[1.0, 0.0]]) if ports == 1 else math.sqrt(0.5) * np.array([[1.0, -1.0], [1.0, 1.0]])
    cos_tilt, sin_tilt = cos_sin(tilt_degrees / 360)
    _trace(clusters, words.reshape(links, count, CLUSTER_WORDS), cos_tilt, sin_tilt, slants, rays)
    return rays


@kernel
def _trace(
    clusters: Clusters, words: np.ndarray, cos_tilt: float, sin_tilt: float, slants: np.ndarray, rays: Rays
) -> None:
    table = np.empty((_TABLE_ROWS, _TABLE_WIDTH))
    for link in range(len(words)):
        count = 0
        for cluster in range(words.shape[1]):
            if clusters.powers[link, cluster] > 0:
                size = RAYS if cluster else 1
                _add_taps(clusters, link, cluster, count, size, rays)
                _add_rays(clusters, link, cluster, size, words[link, cluster], table[:, count:])
                if cluster:
                    _couple(clusters.subcluster_seconds[link, cluster] > 0, words[link, cluster], table[:, count:])
                count += size
        _draw_leaks(table, count, clusters.xpr_db[link, 0], clusters.xpr_db[link, 1])
        if clusters.powers[link, 0] > 0:
            # The direct path's polarisation matrix is diag(1, -1), times a phase.
            table[_PHASE + 3, 0] = table[_PHASE, 0] + 0.5
            table[_LEAK, 0] = 0.0
        _leave_user(table, count, clusters.user_axes[link], clusters.user_steps[link])
        _reach_panel(table, count, cos_tilt, sin_tilt)
        _write_phasors(table, count, slants, rays.phasors[link])


@inlined
def _add_taps(clusters: Clusters, link: int, cluster: int, first: int, size: int, rays: Rays) -> None:
    spread = clusters.subcluster_seconds[link, cluster]
    for part in range(3 if spread else 1):
        tap = rays.tap_counts[link]
        rays.delays[link, tap] = clusters.delays[link, cluster] + _SUBCLUSTER_DELAYS[part] * spread
        rays.tap_edges[link, tap + 1] = first + (_SUBCLUSTER_EDGES[part + 1] if spread else size)
        rays.tap_counts[link] += 1


@inlined
def _add_rays(clusters: Clusters, link: int, cluster: int, size: int, words: np.ndarray, table: np.ndarray) -> None:
    """Write a cluster's rays into the first columns of `table`."""
    amplitude = math.sqrt(clusters.powers[link, cluster] / size)
    for ray in range(size):
        table[_AMPLITUDE, ray] = amplitude
    for pair in range(2):
        for ray in range(size):
            word = np.int64(words[_PHASE_WORDS + pair * RAYS + ray])
            table[_PHASE + 2 * pair, ray] = (word >> 16) / 65_536
            table[_PHASE + 2 * pair + 1, ray] = (word & 0xFFFF) / 65_536
            table[_XPR_WORD + pair, ray] = words[_XPR_WORDS + pair * RAYS + ray]
    for angle in range(4):
        centre = clusters.angles[link, cluster, angle] / 360
        spread = clusters.ray_spreads[link, angle] / 360 if cluster else 0.0
        for ray in range(size):
            table[_ANGLE + angle, ray] = centre + spread * _OFFSETS[ray]


@inlined
def _couple(is_split: bool, words: np.ndarray, table: np.ndarray) -> None:
    """Pair a cluster's angles at random, within each sub-cluster if it is split, by shuffling three of the four."""
    lowest = 0
    for ray in range(RAYS):
        if is_split and (ray == _SUBCLUSTER_EDGES[1] or ray == _SUBCLUSTER_EDGES[2]):
            lowest = ray
        # The word is a fraction. Times the count of choices, its whole part is a choice and the rest is a new fraction.
        scaled = np.int64(words[ray])
        for row in range(_ANGLE + 1, _ANGLE + 4):
            scaled = (scaled & 0xFFFFFFFF) * (ray + 1 - lowest)
            other = lowest + (scaled >> 32)
            table[row, ray], table[row, other] = table[row, other], table[row, ray]


@inlined
def _draw_leaks(table: np.ndarray, count: int, mean_db: float, deviation_db: float) -> None:
    for ray in range(count):
        normal, _ = normal_pair(table[_XPR_WORD, ray], table[_XPR_WORD + 1, ray])
        table[_LEAK, ray] = exp10((mean_db + deviation_db * normal) * -0.05)


@inlined
def _direction(azimuth: float, zenith: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """The cosine and sine of each. A zenith angle that has passed a pole is folded back, as step 7 says."""
    cos_zenith, sin_zenith = cos_sin(zenith)
    return cos_sin(azimuth), (cos_zenith, np.abs(sin_zenith))


@inlined
def _leave_user(table: np.ndarray, count: int, axis: np.ndarray, step: np.ndarray) -> None:
    """Each ray's Doppler shift, and the user's field through its polarisation matrix."""
    top = (axis[0], axis[1], axis[2])
    step_x = step[0]
    step_y = step[1]
    for ray in range(count):
        azimuth, zenith = _direction(table[_ANGLE + 2, ray], table[_ANGLE + 3, ray])
        table[_STEP + SYMBOL_STEP, ray] = (azimuth[0] * step_x + azimuth[1] * step_y) * zenith[1]
        vertical, horizontal = polarization(top, azimuth, zenith)
        leak = table[_LEAK, ray]
        table[_VERTICAL, ray], table[_VERTICAL + 1, ray] = _two_phasors(
            vertical, table[_PHASE, ray], leak * horizontal, table[_PHASE + 1, ray]
        )
        table[_HORIZONTAL, ray], table[_HORIZONTAL + 1, ray] = _two_phasors(
            leak * vertical, table[_PHASE + 2, ray], horizontal, table[_PHASE + 3, ray]
        )


@inlined
def _two_phasors(size: float, turns: float, other_size: float, other_turns: float) -> tuple[float, float]:
    cos, sin = cos_sin(turns)
    other_cos, other_sin = cos_sin(other_turns)
    return size * cos + other_size * other_cos, size * sin + other_size * other_sin


@inlined
def _reach_panel(table: np.ndarray, count: int, cos_tilt: float, sin_tilt: float) -> None:
    """Each ray's steps across the tilted panel, and its field in that frame, through the element's pattern."""
    for ray in range(count):
        azimuth, zenith = _direction(table[_ANGLE, ray], table[_ANGLE + 1, ray])
        x = zenith[1] * azimuth[0]
        forward = x * cos_tilt - zenith[0] * sin_tilt
        sideways = zenith[1] * azimuth[1]
        upward = x * sin_tilt + zenith[0] * cos_tilt
        table[_STEP + ROW_STEP, ray] = -0.5 * upward
        table[_STEP + COLUMN_STEP, ray] = 0.5 * sideways
        amplitude = table[_AMPLITUDE, ray] * element_amplitude(forward, sideways, upward)
        cos_psi, sin_psi = polarization((sin_tilt, 0.0, cos_tilt), azimuth, zenith)
        for part in range(2):
            vertical = amplitude * table[_VERTICAL + part, ray]
            horizontal = amplitude * table[_HORIZONTAL + part, ray]
            table[_VERTICAL + part, ray] = cos_psi * vertical + sin_psi * horizontal
            table[_HORIZONTAL + part, ray] = cos_psi * horizontal - sin_psi * vertical


@inlined
def _write_phasors(table: np.ndarray, count: int, slants: np.ndarray, phasors: np.ndarray) -> None:
    for step in range(FIRST_GAIN):
        for ray in range(count):
            phasors[0, step, ray], phasors[1, step, ray] = cos_sin(table[_STEP + step, ray])
    for port in range(len(slants)):
        cos_slant = slants[port, 0]
        sin_slant = slants[port, 1]
        for part in range(2):
            for ray in range(count):
                gain = cos_slant * table[_VERTICAL + part, ray] + sin_slant * table[_HORIZONTAL + part, ray]
                phasors[part, FIRST_GAIN + port, ray] = gain

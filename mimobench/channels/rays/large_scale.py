"""Each link's K factor and spreads in UMa and UMi: step 4 of TR 38.901's clause 7.5."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mimobench.channels.rays.elementary import exp10, log10, normal_pair
from mimobench.channels.rays.neighbours import correlate_neighbours
from mimobench.channels.rays.settings import Sector
from mimobench.channels.rays.topology import Users
from mimobench.channels.rays.urban_tables import ANGLE_SCALES, CONDITIONS, INDOOR, LARGE_SCALE, LOS, NLOS, Line

LARGE_SCALE_WORDS = 8
_K = LARGE_SCALE.index("K")
_DS = LARGE_SCALE.index("DS")
_ZSD = LARGE_SCALE.index("ZSD")
# In the order of `Clusters`.
_ANGLE_SPREADS = ("ASD", "ZSD", "ASA", "ZSA")
_WIDEST_SPREADS = (104.0, 52.0, 104.0, 52.0)


class Parameters(NamedTuple):
    """The tables at one carrier. The first axis of each is the condition, or the link."""

    means: np.ndarray
    deviations: np.ndarray
    mixing: np.ndarray  # the Cholesky factor of the cross-correlations
    correlation_metres: np.ndarray
    clusters: np.ndarray
    angle_scales: np.ndarray
    delay_scaling: np.ndarray
    cluster_shadowing_db: np.ndarray
    subcluster_seconds: np.ndarray
    ray_spreads: np.ndarray
    xpr_db: np.ndarray


class LargeScale(NamedTuple):
    has_direct_path: np.ndarray
    k_factors_db: np.ndarray  # 0 where there is no direct path
    delay_spreads: np.ndarray  # in seconds
    angle_spreads: np.ndarray  # (links, 4), in degrees, in the order of `Clusters`
    zenith_offsets: np.ndarray  # of the clusters from the direct path, at the base station
    parameters: Parameters


def draw_large_scale(model: Sector, users: Users, words: np.ndarray, users_in_drop: int) -> LargeScale:
    """From (links, LARGE_SCALE_WORDS) random integers. The links start at each drop's first user."""
    conditions = np.where(users.is_indoor, INDOOR, np.where(users.sees_mast, LOS, NLOS))
    own = Parameters(*(table[conditions] for table in _parameters(model.name, model.carrier)))
    departure = _uma_departure if model.name == "uma" else _umi_departure
    zsd_means, zsd_deviations, offsets = departure(model, users)
    own.means[:, _ZSD] = zsd_means
    own.deviations[:, _ZSD] = zsd_deviations
    own.ray_spreads[:, 1] = 0.375 * exp10(zsd_means)  # equation 7.5-20

    normals = np.concatenate(normal_pair(words[:, 0::2], words[:, 1::2]), -1)[:, : len(LARGE_SCALE)].copy()
    normals = correlate_neighbours(normals, users.positions, conditions, own.correlation_metres, users_in_drop)
    correlated = np.cumsum(own.mixing * normals[:, None, :], -1)[..., -1]
    values = own.means + own.deviations * correlated
    angle_spreads = exp10(values[:, [LARGE_SCALE.index(name) for name in _ANGLE_SPREADS]])
    return LargeScale(
        has_direct_path=conditions == LOS,
        k_factors_db=values[:, _K],
        delay_spreads=exp10(values[:, _DS]),
        angle_spreads=np.minimum(angle_spreads, _WIDEST_SPREADS),
        zenith_offsets=np.where(users.sees_mast, 0.0, offsets),
        parameters=own,
    )


def _uma_departure(model: Sector, users: Users) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Table 7.5-7: the mean and deviation of log10 ZSD, and the ZOD's offset with no line of sight."""
    frequency = _log_frequency(model.name, model.carrier)
    height = model.user_height - 1.5
    means = np.where(users.sees_mast, 0.75, 0.9) - 2.1e-3 * users.distances - 0.01 * height
    slope = 0.208 * frequency - 0.782
    exponents = slope * log10(np.maximum(users.distances, 25.0)) + (2.03 - 0.13 * frequency - 0.07 * height)
    return np.maximum(means, -0.5), np.where(users.sees_mast, 0.4, 0.49), 7.66 * frequency - 5.96 - exp10(exponents)


def _umi_departure(model: Sector, users: Users) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Table 7.5-8: the same for UMi."""
    rise = model.user_height - model.mast_height
    in_sight = np.maximum(0.83 - 14.8e-3 * users.distances + 0.01 * abs(rise), -0.21)
    hidden = np.maximum(0.2 - 3.1e-3 * users.distances + 0.01 * max(rise, 0.0), -0.5)
    offsets = -exp10(3.3 - 1.5 * log10(np.maximum(users.distances, 10.0)))
    return np.where(users.sees_mast, in_sight, hidden), np.full(len(offsets), 0.35), offsets


def _log_frequency(scenario: str, carrier: float) -> float:
    """The tables hold their values below 6 GHz in UMa, and below 2 GHz in UMi."""
    return log10(max(carrier, 6.0) if scenario == "uma" else 1.0 + max(carrier, 2.0))


@lru_cache(16)
def _parameters(scenario: str, carrier: float) -> Parameters:
    frequency = _log_frequency(scenario, carrier)

    def at_carrier(line: Line) -> float:
        return line[0] + line[1] * frequency

    rows = [
        (
            [at_carrier(condition.means.get(name, (0, 0))) for name in LARGE_SCALE],
            [at_carrier(condition.deviations.get(name, (0, 0))) for name in LARGE_SCALE],
            _cholesky(condition.correlations),
            [float(condition.correlation_metres.get(name, 1)) for name in LARGE_SCALE],
            condition.clusters,
            ANGLE_SCALES[condition.clusters],
            condition.delay_scaling,
            condition.cluster_shadowing_db,
            1e-9 * max(at_carrier(condition.subcluster_ns), 0.25),
            [condition.ray_spreads.get(name, 0.0) for name in _ANGLE_SPREADS],
            condition.xpr_db,
        )
        for condition in CONDITIONS[scenario]
    ]
    return Parameters(*map(np.array, zip(*rows, strict=True)))


def _cholesky(correlations: dict[str, float]) -> np.ndarray:
    """LAPACK's differs between machines in the last bit."""
    factor = np.zeros((len(LARGE_SCALE), len(LARGE_SCALE)))
    for row, later in enumerate(LARGE_SCALE):
        for column, earlier in enumerate(LARGE_SCALE[: row + 1]):
            rest = 1.0 if row == column else correlations.get(f"{earlier} {later}", 0.0)
            for term in range(column):
                rest -= factor[row, term] * factor[column, term]
            factor[row, column] = math.sqrt(rest) if row == column else rest / factor[column, column]
    return factor

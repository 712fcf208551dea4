"""The parameters of UMa and UMi: TR 38.901 V19.2's Tables 7.5-2, 7.5-4 and 7.5-6."""

from dataclasses import dataclass
from typing import TypeAlias

# (a, b) stands for a + b * log10(f) in UMa, and a + b * log10(1 + f) in UMi, at f GHz.
Line: TypeAlias = tuple[float, float]

# The standard's order. The shadowing, SF, is not applied, but the others are correlated through it.
LARGE_SCALE = ("SF", "K", "DS", "ASD", "ASA", "ZSD", "ZSA")
# For each count of clusters, the scaling factors of the azimuths and of the zenith angles.
ANGLE_SCALES = {12: (1.146, 1.104), 19: (1.273, 1.184), 20: (1.289, 1.178)}


@dataclass(frozen=True)
class Condition:
    """One column of Table 7.5-6. K is in dB, and a spread is the log10 of seconds or degrees.

    ZSD's mean and deviation depend on where the user is, so they are in `large_scale.py`.
    """

    means: dict[str, Line]
    deviations: dict[str, Line]
    correlations: dict[str, float]  # those that are not 0
    correlation_metres: dict[str, float]  # between users
    clusters: int
    delay_scaling: float
    cluster_shadowing_db: float
    subcluster_ns: Line  # c_DS, and at least 0.25
    ray_spreads: dict[str, float]  # within a cluster
    xpr_db: tuple[float, float]  # mean and deviation


_UMA_LOS = Condition(
    means={"K": (9.0, 0.0), "DS": (-7.067, -0.0794), "ASD": (0.92, 0.0), "ASA": (1.76, 0.0), "ZSA": (0.96, 0.0)},
    deviations={"K": (3.5, 0.0), "DS": (0.57, 0.026), "ASD": (0.31, 0.0), "ASA": (0.19, 0.0), "ZSA": (0.15, 0.0)},
    correlations={
        "SF DS": -0.4,
        "SF ASD": -0.5,
        "SF ASA": -0.5,
        "SF ZSA": -0.8,
        "K DS": -0.4,
        "K ASA": -0.2,
        "DS ASD": 0.4,
        "DS ASA": 0.8,
        "DS ZSD": -0.2,
        "ASD ZSD": 0.5,
        "ASA ZSD": -0.3,
        "ASA ZSA": 0.4,
    },
    correlation_metres={"SF": 37, "K": 12, "DS": 30, "ASD": 18, "ASA": 15, "ZSD": 15, "ZSA": 15},
    clusters=12,
    delay_scaling=2.5,
    cluster_shadowing_db=3.0,
    subcluster_ns=(6.5622, -3.4084),
    ray_spreads={"ASD": 3.58, "ASA": 11.0, "ZSA": 7.0},
    xpr_db=(8.0, 4.0),
)
_UMA_NLOS = Condition(
    means={"DS": (-6.47, -0.134), "ASD": (1.09, 0.0), "ASA": (2.04, -0.25), "ZSA": (1.445, -0.2856)},
    deviations={"DS": (0.39, 0.0), "ASD": (0.44, 0.0), "ASA": (0.17, -0.03), "ZSA": (0.17, 0.0)},
    correlations={
        "SF DS": -0.4,
        "SF ASD": -0.6,
        "SF ZSA": -0.4,
        "DS ASD": 0.4,
        "DS ASA": 0.6,
        "DS ZSD": -0.5,
        "ASD ASA": 0.4,
        "ASD ZSD": 0.5,
        "ASD ZSA": -0.1,
    },
    correlation_metres={"SF": 50, "DS": 40, "ASD": 50, "ASA": 50, "ZSD": 50, "ZSA": 50},
    clusters=20,
    delay_scaling=2.3,
    cluster_shadowing_db=3.0,
    subcluster_ns=(6.5622, -3.4084),
    ray_spreads={"ASD": 1.8, "ASA": 15.0, "ZSA": 7.0},
    xpr_db=(7.0, 3.0),
)
_UMA_INDOOR = Condition(
    means={"DS": (-6.62, 0.0), "ASD": (0.58, 0.0), "ASA": (1.76, 0.0), "ZSA": (1.01, 0.0)},
    deviations={"DS": (0.32, 0.0), "ASD": (0.7, 0.0), "ASA": (0.16, 0.0), "ZSA": (0.43, 0.0)},
    correlations={
        "SF DS": -0.5,
        "SF ASD": 0.2,
        "DS ASD": 0.4,
        "DS ASA": 0.4,
        "DS ZSD": -0.6,
        "DS ZSA": -0.2,
        "ASD ZSD": -0.2,
        "ASA ZSA": 0.5,
        "ZSD ZSA": 0.5,
    },
    correlation_metres={"SF": 7, "DS": 10, "ASD": 11, "ASA": 17, "ZSD": 25, "ZSA": 25},
    clusters=12,
    delay_scaling=2.2,
    cluster_shadowing_db=4.0,
    subcluster_ns=(11.0, 0.0),
    ray_spreads={"ASD": 1.8, "ASA": 8.0, "ZSA": 3.0},
    xpr_db=(9.0, 5.0),
)
_UMI_LOS = Condition(
    means={"K": (9.0, 0.0), "DS": (-7.28, -0.18), "ASD": (1.21, -0.05), "ASA": (1.66, -0.07), "ZSA": (0.81, -0.11)},
    deviations={"K": (5.0, 0.0), "DS": (0.39, 0.0), "ASD": (0.29, 0.08), "ASA": (0.26, 0.021), "ZSA": (0.29, -0.03)},
    correlations={
        "SF K": 0.5,
        "SF DS": -0.4,
        "SF ASD": -0.5,
        "SF ASA": -0.4,
        "K DS": -0.7,
        "K ASD": -0.2,
        "K ASA": -0.3,
        "DS ASD": 0.5,
        "DS ASA": 0.8,
        "DS ZSA": 0.2,
        "ASD ASA": 0.4,
        "ASD ZSD": 0.5,
        "ASD ZSA": 0.3,
    },
    correlation_metres={"SF": 10, "K": 15, "DS": 7, "ASD": 8, "ASA": 8, "ZSD": 12, "ZSA": 12},
    clusters=12,
    delay_scaling=3.0,
    cluster_shadowing_db=3.0,
    subcluster_ns=(5.0, 0.0),
    ray_spreads={"ASD": 3.0, "ASA": 17.0, "ZSA": 7.0},
    xpr_db=(9.0, 3.0),
)
_UMI_NLOS = Condition(
    means={"DS": (-6.87, -0.22), "ASD": (1.54, -0.24), "ASA": (1.76, -0.07), "ZSA": (0.92, -0.03)},
    deviations={"DS": (0.22, 0.19), "ASD": (0.33, 0.1), "ASA": (0.27, 0.05), "ZSA": (0.35, -0.05)},
    correlations={
        "SF DS": -0.7,
        "SF ASA": -0.4,
        "DS ASA": 0.4,
        "DS ZSD": -0.5,
        "ASD ZSD": 0.5,
        "ASD ZSA": 0.5,
        "ASA ZSA": 0.2,
    },
    correlation_metres={"SF": 13, "DS": 10, "ASD": 10, "ASA": 9, "ZSD": 10, "ZSA": 10},
    clusters=19,
    delay_scaling=2.1,
    cluster_shadowing_db=3.0,
    subcluster_ns=(11.0, 0.0),
    ray_spreads={"ASD": 10.0, "ASA": 22.0, "ZSA": 7.0},
    xpr_db=(8.0, 3.0),
)
_UMI_INDOOR = Condition(
    means={"DS": (-6.62, 0.0), "ASD": (1.25, 0.0), "ASA": (1.76, 0.0), "ZSA": (1.01, 0.0)},
    deviations={"DS": (0.32, 0.0), "ASD": (0.42, 0.0), "ASA": (0.16, 0.0), "ZSA": (0.43, 0.0)},
    correlations={
        "SF DS": -0.5,
        "SF ASD": 0.2,
        "DS ASD": 0.4,
        "DS ASA": 0.4,
        "DS ZSD": -0.6,
        "DS ZSA": -0.2,
        "ASD ZSD": -0.2,
        "ASA ZSA": 0.5,
        "ZSD ZSA": 0.5,
    },
    correlation_metres={"SF": 7, "DS": 10, "ASD": 11, "ASA": 17, "ZSD": 25, "ZSA": 25},
    clusters=12,
    delay_scaling=2.2,
    cluster_shadowing_db=4.0,
    subcluster_ns=(11.0, 0.0),
    ray_spreads={"ASD": 5.0, "ASA": 8.0, "ZSA": 3.0},
    xpr_db=(9.0, 5.0),
)

LOS = 0
NLOS = 1
INDOOR = 2
CONDITIONS = {"uma": (_UMA_LOS, _UMA_NLOS, _UMA_INDOOR), "umi": (_UMI_LOS, _UMI_NLOS, _UMI_INDOOR)}

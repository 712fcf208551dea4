"""Users who are near each other have like spreads: the spatial correlation in step 4 of TR 38.901's clause 7.5."""

import math

import numpy as np

from mimobench.channels.rays.elementary import exp
from mimobench.kernels.cache import kernel

# Users this many correlation distances apart are independent, rather than correlated by under 1e-13.
_FARTHEST = 30.0


@kernel
def correlate_neighbours(
    normals: np.ndarray, positions: np.ndarray, conditions: np.ndarray, lengths: np.ndarray, users: int
) -> np.ndarray:
    """Give independent `normals` (links, parameters) the correlation exp(-distance / length) within each drop.

    Only users in one condition are correlated. The Cholesky factor is triangular, so no user depends on later ones.
    """
    links, parameters = normals.shape
    correlated = np.zeros((links, parameters))
    distances = np.empty((users, users))
    rest = np.empty((users, users))  # upper triangle: the covariance that the users so far leave unexplained
    for first in range(0, links, users):
        for user in range(users):
            for other in range(user, users):
                x = positions[first + user, 0] - positions[first + other, 0]
                y = positions[first + user, 1] - positions[first + other, 1]
                is_alike = conditions[first + user] == conditions[first + other]
                distances[user, other] = math.sqrt(x * x + y * y) if is_alike else math.inf
        for parameter in range(parameters):
            for user in range(users):
                length = lengths[first + user, parameter]
                for other in range(user, users):
                    apart = distances[user, other] / length
                    rest[user, other] = exp(-apart) if apart < _FARTHEST else 0.0
            for user in range(users):
                deviation = math.sqrt(max(rest[user, user], 1e-12))
                innovation = normals[first + user, parameter] / deviation
                for other in range(user, users):
                    correlated[first + other, parameter] += rest[user, other] * innovation
                for other in range(user + 1, users):
                    share = rest[user, other] / (deviation * deviation)
                    if share != 0:
                        explained = rest[user, other:]
                        remaining = rest[other, other:]
                        for index in range(users - other):
                            remaining[index] -= share * explained[index]
    return correlated

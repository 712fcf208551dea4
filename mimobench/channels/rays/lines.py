"""The delays and powers of the delay-line profiles, as arrays."""

import math
from collections.abc import Sequence

import numpy as np

from mimobench.channels.rays.line_tables import ClusterProfile, TapProfile
from mimobench.signal.snr import from_decibels


def profile_table(profiles: Sequence[ClusterProfile | TapProfile]) -> np.ndarray:
    """Their rows, (profiles, paths, columns), with linear powers that add up to 1.

    Path 0 is the direct one. It has no power if the profile has none, and nor have the paths that pad a shorter one.
    """
    paths = max(len(profile.rows) + (not profile.has_direct_path) for profile in profiles)
    table = np.zeros((len(profiles), paths, len(profiles[0].rows[0])))
    for rows, profile in zip(table, profiles, strict=True):
        first = 0 if profile.has_direct_path else 1
        filled = rows[first : first + len(profile.rows)]
        filled[:] = profile.rows
        powers = [from_decibels(row[1]) for row in profile.rows]
        filled[:, 1] = np.array(powers) / math.fsum(powers)
    return table

"""A paired test that assumes no law for the differences."""

import math

import numpy as np

# By chance this is passed about once in 4,000 tests.
SIGNIFICANT_SIGMAS = 3.5


def in_sigmas(differences: np.ndarray) -> float:
    """The sum of independent differences, in standard errors of a sum whose signs are chance.

    A sum of squares counts as at least 1, so that rounding between equal rows is no difference.

    >>> in_sigmas(np.ones(16))
    4.0
    """
    return float(differences.sum()) / math.sqrt(max(float(np.square(differences).sum()), 1))

"""The kinds of detector. Only the first is ever ranked."""

from enum import StrEnum


class Kind(StrEnum):
    DETECTOR = "detector"
    REFERENCE = "reference"  # it is told the truth
    UNPUBLISHABLE = "unpublishable"  # its licence forbids publishing benchmarks


class Role(StrEnum):
    """What a user's class does."""

    DETECTOR = "detector"
    RECEIVER = "receiver"
    ESTIMATOR = "estimator"

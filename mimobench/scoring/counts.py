"""Error counts for each channel: the only thing that a score is made of."""

import numpy as np

COUNTS = np.dtype(
    [
        (name, np.int32)
        for name in (
            "channel",
            "unit",
            "wrong_vectors",
            "symbol_errors",
            "bit_errors",
            "uncertified",
            "uncertified_errors",
        )
    ]
)


def count_errors(
    decided: np.ndarray,
    sent: np.ndarray,
    channels: range,
    drops: np.ndarray | None,
    certified: np.ndarray | None = None,
) -> np.ndarray:
    """From symbol indices (C, V, Nt). `uncertified` counts vectors, and `uncertified_errors` their symbol errors."""
    wrong = (decided != sent).sum(2)
    counts = np.zeros(len(channels), COUNTS)
    counts["channel"], counts["unit"] = channels, channels if drops is None else drops
    counts["wrong_vectors"], counts["symbol_errors"] = (wrong > 0).sum(1), wrong.sum(1)
    counts["bit_errors"] = np.bitwise_count(decided ^ sent).sum((1, 2))
    if certified is not None:
        counts["uncertified"], counts["uncertified_errors"] = (~certified).sum(1), (wrong * ~certified).sum(1)
    return counts

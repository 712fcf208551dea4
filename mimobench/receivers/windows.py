"""Overlapping windows over frequency, so that the cost of a wide slot grows only with its width."""

from typing import NamedTuple

from mimobench.slots.numerology import SUBCARRIERS_PER_PRB


class Window(NamedTuple):
    """Ranges of subcarriers, all in whole PRBs."""

    seen: slice  # what it reads
    kept: slice  # what it answers for
    inner: slice  # the same as `kept`, counted from the window's start


def windows(prbs: int, width: int) -> list[Window]:
    """Windows of `width` PRBs, or one for a slot that is no wider. Each overlaps its neighbours by a quarter.

    >>> [(window.seen.start // 12, window.kept.start // 12, window.kept.stop // 12) for window in windows(15, 8)]
    [(0, 0, 6), (4, 6, 10), (7, 10, 15)]
    """
    width = min(width, prbs)
    margin = width // 4
    found = []
    done = 0
    while done < prbs:
        start = min(max(done - margin, 0), prbs - width)
        stop = prbs if start + width == prbs else start + width - margin
        seen = _subcarriers(start, start + width)
        found.append(Window(seen, _subcarriers(done, stop), _subcarriers(done - start, stop - start)))
        done = stop
    return found


def _subcarriers(first_prb: int, last_prb: int) -> slice:
    return slice(first_prb * SUBCARRIERS_PER_PRB, last_prb * SUBCARRIERS_PER_PRB)

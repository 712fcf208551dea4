"""What passes for a count of multiplications, or for a speed."""

from numbers import Real

_MOST = 1e300


def is_count(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < value < _MOST  # type: ignore[operator]


def not_a_count(value: object) -> str:
    """Completes "detector NAME ..."."""
    return f"gave {value!r:.40} as its multiplications; return a finite number above zero, or None if it is not known"


def is_part_of(part: object, whole: float | None) -> bool:
    """Whether it passes for the multiplications that a channel's vectors share. A search has no `whole`."""
    if is_count(part):
        return part <= (whole or _MOST)  # type: ignore[operator]
    return type(part) in (int, float) and part == 0


def not_a_part(value: object) -> str:
    """Completes "detector NAME ..."."""
    return f"gave {value!r:.40} as its channel_multiplications; return a number from 0 to its multiplications, or None"

"""What passes for a count of multiplications, or for a speed."""

from numbers import Real

_MOST = 1e300


def is_count(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < value < _MOST  # type: ignore[operator]


def not_a_count(value: object) -> str:
    """Completes "detector NAME ..."."""
    return f"gave {value!r:.40} as its multiplications; return a finite number above zero, or None if it is not known"

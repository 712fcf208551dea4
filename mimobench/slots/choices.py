"""The test that a slot's settings share."""

from numbers import Integral


def is_whole_between(value: object, least: int, most: int) -> bool:
    """
    >>> [is_whole_between(value, 1, 3) for value in (3, 4, 2.5, "2", True)]
    [True, False, False, False, False]
    """
    return isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most

"""The Gold sequence of TS 38.211, clause 5.2.1, which scrambles data and makes pilots."""

import numpy as np

_REGISTER_BITS = 31
_DISCARDED_BITS = 1600


def gold_sequence(initial: int, length: int) -> np.ndarray:
    """The first `length` bits for the standard's c_init."""
    end = _DISCARDED_BITS + length
    first = _register_output(1, (0, 3), end)
    second = _register_output(initial, (0, 1, 2, 3), end)
    return (first ^ second)[_DISCARDED_BITS:]


def scrambling_sequence(rnti: int, identity: int, length: int) -> np.ndarray:
    """The bits that are added to one user's coded bits on the PUSCH, by clause 6.3.1.1."""
    return gold_sequence(rnti * 2**15 + identity, length)


def _register_output(initial: int, taps: tuple[int, ...], length: int) -> np.ndarray:
    """The sequence in which x(n + 31) is the sum of x(n + tap). It starts with the bits of `initial`, lowest first."""
    bits = np.zeros(length, np.uint8)
    bits[:_REGISTER_BITS] = [(initial >> place) & 1 for place in range(_REGISTER_BITS)]
    known = _REGISTER_BITS
    stride = 1
    while known < length:
        # Over GF(2) the recurrence also holds with every distance doubled, so the steps grow with what is known.
        if known >= 2 * stride * _REGISTER_BITS:
            stride *= 2
        count = min(stride * (_REGISTER_BITS - max(taps)), length - known)
        for tap in taps:
            start = known - stride * (_REGISTER_BITS - tap)
            bits[known : known + count] ^= bits[start : start + count]
        known += count
    return bits

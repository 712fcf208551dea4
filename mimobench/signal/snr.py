"""SNR = E|Hx|^2 / E|n|^2, Eb/N0, and lists of either as users type them."""

from collections.abc import Iterable
from decimal import Context, Decimal, InvalidOperation, localcontext
from functools import lru_cache
from typing import TypeAlias

from mimobench.errors import MimobenchError
from mimobench.progress import log

MAX_POINTS = 256
MAX_DECIBELS = 200
SnrList: TypeAlias = str | float | Iterable[float]


@lru_cache(MAX_POINTS)
def from_decibels(decibels: float) -> float:
    """10^(dB/10), in decimal arithmetic because the C library's `pow` differs between machines."""
    with localcontext(Context(prec=40)):
        return float(Decimal(10) ** (Decimal(repr(float(decibels))) / 10))


def require_decibels(flag: str, value: float) -> None:
    if not abs(value) <= MAX_DECIBELS:
        raise MimobenchError(f"--{flag} {value} is out of range; keep it within +-{MAX_DECIBELS} dB")


def snr_over_ebn0_db(rx: int, tx: int, bits: float) -> float:
    """SNR less Eb/N0, where Eb is the energy of one of a symbol's `bits` information bits over all the antennas.

    >>> snr_over_ebn0_db(rx=64, tx=32, bits=4)
    3.0103
    """
    with localcontext(Context(prec=40)):
        return float(round(10 * (Decimal(bits) * tx / rx).log10(), 4))


def noise_variance(snr_db: float, tx: int, entry_power: float) -> float:
    """The complex noise variance, for unit-energy symbols and E|H_ij|^2 = `entry_power`.

    >>> noise_variance(10, tx=32, entry_power=1 / 64)
    0.05
    """
    return tx * entry_power / from_decibels(snr_db)


def parse_snr(points: SnrList) -> tuple[float, ...]:
    """Sorted, distinct SNR points. Text is a comma list of values and START:END[:STEP], END included.

    >>> parse_snr("16:18,20:24:2")
    (16.0, 17.0, 18.0, 20.0, 22.0, 24.0)
    """
    return tuple(sorted(snr_in_order(points)))


def snr_in_order(points: SnrList) -> tuple[float, ...]:
    """The distinct points, in the order in which they are given."""
    if isinstance(points, str):
        values = [value for part in points.split(",") for value in _expand(part.strip())]
    else:
        values = [float(value) for value in (points if isinstance(points, Iterable) else [points])]
    if not 1 <= len(values) <= MAX_POINTS:
        raise MimobenchError(f"{len(values)} SNR points were given; give 1 to {MAX_POINTS}")
    if not all(abs(value) <= MAX_DECIBELS for value in values):
        raise MimobenchError(f"an SNR is out of range; keep each within +-{MAX_DECIBELS} dB")
    return tuple(dict.fromkeys(value + 0.0 for value in values))


def _expand(part: str) -> list[float]:
    try:
        numbers = [Decimal(field) for field in part.split(":")]
    except InvalidOperation:
        numbers = []
    if not 1 <= len(numbers) <= 3 or not all(n.is_finite() and abs(n) < 10**6 for n in numbers):
        raise MimobenchError(f"cannot read the SNR '{part}'; write 14, or 14,16, or START:END:STEP as in 10:18:1")
    if len(numbers) == 1:
        return [float(numbers[0])]
    start, end, step = (*numbers, Decimal(1))[:3]
    if step <= 0 or end < start:
        raise MimobenchError(
            f"the SNR range '{part}' is empty; write START:END:STEP (not MATLAB's order) as in 10:18:1"
        )
    if len(numbers) == 3 and end > start and step > end - start:
        raise MimobenchError(
            f"the step of the SNR range '{part}' passes its end; write START:END:STEP (not MATLAB's order)"
        )
    if end - start >= step * MAX_POINTS:
        raise MimobenchError(f"the SNR range '{part}' has over {MAX_POINTS} points; take a larger step")
    values = [start + index * step for index in range(int((end - start) / step) + 1)]
    if values[-1] != end:
        other = f"; for MATLAB's reading write {start}:{step}:{end}" if start < step and end > 0 else ""
        log.warning(
            "Note: %s is read as START:END:STEP, so it stops at %s and misses its end%s.", part, values[-1], other
        )
    return [float(value) for value in values]

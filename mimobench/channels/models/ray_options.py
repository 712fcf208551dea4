"""Read the options of the 3GPP models, in the forms that users type."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

from mimobench.errors import MimobenchError, unknown_name
from mimobench.options import flag_of

MAX_SPEED = 300
MAX_ENTRIES = 1024
MAX_DELAY_SPREAD = 10_000
DEFAULT_DELAY_SPREAD = 300.0
PROFILE = ("the delay profile. Users take a comma list in turn.", str, "LIST")
DELAY_SPREAD = ("the RMS delay spread of profiles A to E.", float, "NS")


def number(name: str, value: Any, low: float, high: float, unit: str = "") -> float:
    try:
        if not isinstance(value, bool) and low <= float(value) <= high:
            return float(value) + 0.0  # with no negative zero
    except (TypeError, ValueError, OverflowError):
        pass
    flag = flag_of(name)
    raise MimobenchError(f"{flag} {_shown(value)} is impossible; give a value from {low:g} to {high:g} {unit}".strip())


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """The known name, whatever its case."""
    for candidate in known:
        if str(value).strip().lower() == candidate.lower():
            return candidate
    raise unknown_name(name, _shown(value), known, f"Give --{name} one of {', '.join(known)}.")


def entries(name: str, value: Any) -> list[Any]:
    """The entries of a comma list or a Python list, which the users take in turn."""
    parts = list(value) if isinstance(value, list | tuple) else str(value).split(",")
    if not 1 <= len(parts) <= MAX_ENTRIES:
        raise MimobenchError(f"--{name} has {len(parts):,} entries; give 1 to {MAX_ENTRIES:,}")
    return parts


def profiles_as_text(value: Any, known: Iterable[str]) -> str:
    return ",".join(choice("profile", entry, known) for entry in entries("profile", value))


def parse_speeds(value: Any) -> tuple[tuple[float, float], ...]:
    """The slowest and fastest speed of each entry."""
    if isinstance(value, list | tuple) and len(value) == 2 and all(isinstance(part, Real) for part in value):
        raise MimobenchError(
            f"--speed {value} could be a range or two users' speeds; "
            f"write '{value[0]}:{value[1]}' or '{value[0]},{value[1]}'"
        )
    ranges = []
    for entry in entries("speed", value):
        ends = [number("speed", end, 0, MAX_SPEED, "m/s") for end in str(entry).split(":")]
        if len(ends) > 2 or ends[0] > ends[-1]:
            raise MimobenchError(f"cannot read --speed {_shown(entry)}; write 3, or SLOWEST:FASTEST as in 0:17")
        ranges.append((ends[0], ends[-1]))
    return tuple(ranges)


def speeds_as_text(ranges: Iterable[tuple[float, float]]) -> str:
    """The shortest text that `parse_speeds` reads back exactly."""
    ends = ([slowest] if slowest == fastest else [slowest, fastest] for slowest, fastest in ranges)
    return ",".join(":".join(repr(end).removesuffix(".0") for end in entry) for entry in ends)


def _shown(value: Any) -> str:
    return " ".join(str(value).split())[:40] or "''"

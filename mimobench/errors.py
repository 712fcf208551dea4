"""Errors that a user can act on."""

from collections.abc import Iterable
from difflib import get_close_matches


class MimobenchError(Exception):
    """Bad input or a damaged file. The message is one line that names the cause and the remedy."""


def unknown_name(kind: str, name: str, known: Iterable[str], remedy: str = "") -> MimobenchError:
    """The error for a misspelt name, with the nearest known one."""
    names = sorted(known)
    nearest = get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    guess = f": did you mean '{nearest[0]}'?" if nearest else "."
    remedy = remedy or f"Known: {', '.join(names) or 'none'}."
    return MimobenchError(f"unknown {kind} '{name}'{guess} {remedy}")


def one_line(error: BaseException) -> str:
    """Another library's message, fit to stand inside one of ours."""
    text = " ".join(str(error).split()) or type(error).__name__
    return text if len(text) <= 240 else text[:237] + "..."


def require_readable_version(path: object, found: object, supported: int) -> None:
    if not isinstance(found, int) or found < 1:
        raise MimobenchError(f"{path} has no valid format version, so it is damaged; make or fetch it again")
    if found > supported:
        raise MimobenchError(
            f"{path} has format version {found} and this mimobench reads up to {supported}; upgrade mimobench"
        )

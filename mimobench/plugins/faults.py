"""Report a detector's failure as that detector's, with its traceback in a file."""

import hashlib
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from mimobench.errors import MimobenchError, one_line
from mimobench.files import scratch, write_text


class BrokenContract(Exception):
    """The message completes "detector NAME ...", and says how to mend it."""


def slug(name: str) -> str:
    """A file name for `name`, distinct for distinct names."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,79}", name):
        return name
    readable = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[-60:].lstrip("-") or "detector"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def fault(name: str, what: str, trace: str = "") -> MimobenchError:
    if not trace.strip():
        return MimobenchError(f"detector {name} {what}")
    path = scratch("logs") / f"{slug(name)}.log"
    write_text(path, trace)
    error = MimobenchError(f"detector {name} {what}; its traceback is in {path}")
    error.add_note(trace)  # Python and notebooks show it, and the command does not
    return error


def describe_exception(error: BaseException) -> tuple[str, str]:
    return f"raised {type(error).__name__}: {one_line(error)}", "".join(traceback.format_exception(error))


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except MimobenchError:
        raise
    except (Exception, SystemExit) as error:
        raise fault(name, *describe_exception(error)) from error

"""Report a detector's failure as that detector's, with its traceback in a file."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from mimobench.errors import MimobenchError, one_line
from mimobench.files import scratch, slug, write_text


class BrokenContract(Exception):
    """The message completes "detector NAME ...", and says how to mend it."""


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

"""Report a detector's failure as that detector's, with its traceback in a file."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from mimobench.contract.kinds import Role
from mimobench.errors import MimobenchError, one_line
from mimobench.files import scratch, slug, write_text


class BrokenContract(Exception):
    """The message completes "detector NAME ...", and says how to mend it."""


def fault(name: str, what: str, trace: str = "", role: Role = Role.DETECTOR) -> MimobenchError:
    if not trace.strip():
        return MimobenchError(f"{role} {name} {what}")
    path = scratch("logs") / f"{slug(name)}.log"
    write_text(path, trace)
    error = MimobenchError(f"{role} {name} {what}; its traceback is in {path}")
    error.add_note(trace)  # Python and notebooks show it, and the command does not
    return error


def describe_exception(error: BaseException) -> tuple[str, str]:
    return f"raised {type(error).__name__}: {one_line(error)}", "".join(traceback.format_exception(error))


@contextmanager
def blaming(name: str, role: Role = Role.DETECTOR) -> Iterator[None]:
    try:
        yield
    except MimobenchError:
        raise
    except BrokenContract as error:
        raise fault(name, str(error), role=role) from error
    except (Exception, SystemExit) as error:
        raise fault(name, *describe_exception(error), role) from error

"""The error of a method that is used before it is prepared."""

from mimobench.errors import MimobenchError


def not_prepared(method: object) -> MimobenchError:
    return MimobenchError(f"{type(method).__name__} needs its scenario; call its prepare(scenario) first")

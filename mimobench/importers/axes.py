"""Give each axis of a variable its meaning. Shape alone never decides."""

from typing import TypeAlias

from mimobench.errors import MimobenchError, unknown_name
from mimobench.importers.variables import Array, Cells, Node, show_shape

AXES = ("rx", "user", "drop", "path", "subcarrier", "snapshot", "part")
Names: TypeAlias = tuple[str | None, ...]  # None marks an axis of length 1 that has no name


def parse_axes(text: str) -> tuple[str, ...]:
    names = tuple(name.strip().lower() for name in text.split(","))
    for name in names:
        if name not in AXES:
            raise unknown_name("axis", name, AXES, f"--axes takes names from {', '.join(AXES)}.")
    return names


def fit(names: tuple[str, ...], shape: tuple[int, ...]) -> Names | None:
    """Names for all axes, or for the long ones alone. Extra names stand for trailing axes that MATLAB dropped."""
    if len(names) >= len(shape) or all(size == 1 for size in shape[len(names) :]):
        return (*names, *[None] * len(shape))[: len(shape)]
    if sum(size > 1 for size in shape) == len(names):
        remaining = iter(names)
        return tuple(next(remaining) if size > 1 else None for size in shape)
    return None


def array_axes(name: str, array: Array, given: str | None, variables: dict[str, Node]) -> Names:
    shape = show_shape(array.shape)
    text = given or stated_axes(array, variables)
    if text is None:
        raise MimobenchError(
            f"'{name}' is {shape}, and a shape does not say which axis is which; name them in that order with "
            "--axes. --show suggests some, with what each would give"
        )
    names = fit(parse_axes(text), array.shape)
    if names is None or "rx" not in names:
        raise MimobenchError(f"--axes {text} does not fit '{name}', which is {shape}; name each axis, one as rx")
    return names


def block_axes(given: str) -> str:
    """Axes for the blocks of a text file. They are drops unless they are named, first or, as in MATLAB, last."""
    names = parse_axes(given)
    if len(names) == 2:
        names = ("drop", *names)
    elif len(names) == 3 and set(names[:2]) == {"rx", "user"} and names[2] not in names[:2]:
        names = (names[2], *names[:2])
    return ",".join(names)


def stated_axes(array: Array, variables: dict[str, Node]) -> str | None:
    """What the file itself says: a text variable `axis_names`, or user positions that only one reading fits."""
    if isinstance(stated := variables.get("axis_names"), str):
        return stated
    positions = variables.get("user_positions")
    distinct = len(set(array.shape)) == len(array.shape) == 3
    if distinct and isinstance(positions, Array) and positions.shape == (3, *array.shape[1:]):
        return "rx,user,drop"
    return None


def cell_axes(name: str, cells: Cells, given: str | None) -> tuple[Names, Names]:
    """Names for the cell array's own axes, and for its entries'."""
    entry = cells.first
    if not isinstance(entry, Array):
        raise MimobenchError(f"the first entry of '{name}' is not a numeric array; choose another with --var")
    names = parse_axes(given) if given else ()
    # The leading user and drop, if the entries can spare them, name the cell array's own axes.
    for split in (0, 1, 2):
        outer_names = names[:split]
        inner_names = names[split:]
        inner = _entry_axes(name, entry, inner_names)
        if inner is None or "rx" not in inner or not set(outer_names) <= {"user", "drop"}:
            continue
        outer = fit(outer_names, cells.shape) if split else _default_outer(cells.shape, inner, entry.shape)
        if outer is not None and "drop" not in inner_names:
            return outer, inner
    facts = f"'{name}' has {show_shape(cells.shape)} entries of {show_shape(entry.shape)}"
    problem = f"--axes {given} does not fit" if given else "their axes are ambiguous"
    raise MimobenchError(
        f"{facts}, and {problem}; name the axes of an entry with --axes, after the cell array's own if those are "
        "not user,drop. --show suggests some"
    )


def _entry_axes(name: str, entry: Array, names: tuple[str, ...]) -> Names | None:
    shape = entry.shape
    if names:
        # QuaDRiGa's first axis is the user's one antenna, which people leave unnamed.
        if shape[0] == 1 and names[0] == "rx" and len(shape) > 1 and (rest := fit(names, shape[1:])):
            return (None, *rest)
        return fit(names, shape)
    if entry.size == max(shape, default=0):
        return fit(("rx",), shape)
    if name.lower().endswith(("coeff", "coeffs")) and 1 in shape[:2] and len(shape) <= 4:
        return ((None, "rx") if shape[0] == 1 else ("rx", None)) + ("path", "snapshot")[: len(shape) - 2]
    return None


def _default_outer(shape: tuple[int, ...], inner: Names, entry_shape: tuple[int, ...]) -> Names | None:
    long_axes = sum(size > 1 for size in shape)
    if long_axes <= 1:
        holds_users = "user" in inner and entry_shape[inner.index("user")] > 1
        return fit(("drop" if holds_users else "user",) * long_axes, shape)
    return fit(("user", "drop"), shape) if long_axes == 2 else None

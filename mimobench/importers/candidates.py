"""Find the variables that could be channels: join split parts, and gather the links of QuaDRiGa's own formats."""

import re
from collections.abc import Iterator

import numpy as np

from mimobench.errors import MimobenchError, unknown_name
from mimobench.importers.nesting import flatten, narrowed
from mimobench.importers.variables import MAX_ENTRIES, Array, Cells, Contents, Index, Node, Opaque, Unreadable

LINK = re.compile(r"channel_(\d+)[._](.*)")
_PARTS = [("real", "imag"), ("Real", "Imag"), ("re", "im"), ("Re", "Im"), ("r", "i"), ("R", "I")]
_OBJECT_REMEDY = (
    "save qd_channel objects with QuaDRiGa's mat_save, or copy their coeff into a cell array and `save -v7` that"
)


def tidy(contents: Contents, wanted: str | None = None) -> tuple[dict[str, Node], str | None]:
    """The variables under flat names, and the name that `wanted` has among them."""
    nested, wanted = narrowed(contents.variables, wanted)
    variables = flatten(nested)
    for name in list(variables):
        for stem, partner in _partners(name):
            joined = _join(variables.get(name), variables.get(partner))
            if joined is not None and stem not in variables:
                del variables[name], variables[partner]
                variables[stem] = joined
    if any(map(LINK.fullmatch, variables)) and {"Order", "ChannelDims"} <= variables.keys():
        links = _links(variables, contents.matlab_order)
        variables = {name: node for name, node in variables.items() if not LINK.fullmatch(name)} | links
    return variables, wanted


def _partners(name: str) -> Iterator[tuple[str, str]]:
    """For the name of a real part: the name of the whole, and of the imaginary part."""
    for real, imag in _PARTS:
        if name.endswith(real):
            yield name.removesuffix(real).rstrip("_.") or "H", name.removesuffix(real) + imag
        if name.startswith(f"{real}_"):
            yield name.removeprefix(f"{real}_"), imag + name.removeprefix(real)


def _join(real: Node, imag: Node) -> Node:
    if isinstance(real, Array) and isinstance(imag, Array):
        if real.shape == imag.shape and not (real.is_complex or imag.is_complex):
            return Array(real.shape, True, lambda index: _complex(real.read(index), imag.read(index)))
    elif isinstance(real, Cells) and isinstance(imag, Cells) and real.shape == imag.shape:
        return Cells(real.shape, lambda index: _join(real.entry(index), imag.entry(index)))
    return None


def _complex(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    return np.stack([real, imag], -1).astype(np.float64, order="C").view(np.complex128)[..., 0]


def _links(variables: dict[str, Node], matlab_order: bool) -> dict[str, Node]:
    """The links of a mat_save or quadriga-lib file, as one cell array of coefficients."""
    found: dict[int, dict[str, Array]] = {}
    frequency: dict[str, Node] = {}
    for name, node in variables.items():
        if (match := LINK.fullmatch(name)) and isinstance(node, Array):
            if re.fullmatch(r"Coeffs|(Snap_\d+\.)?coeff", match[2]):
                found.setdefault(int(match[1]), {})[match[2]] = node if matlab_order else node.reversed()
            elif match[2] in ("CenterFrequency", "center_frequency"):
                frequency = {"center_frequency": node}
    sizes = variables["ChannelDims"]
    order = variables["Order"]
    if not (isinstance(sizes, Array) and isinstance(order, Array) and found) or order.size > MAX_ENTRIES:
        return {}
    shape = tuple(int(size) for size in sizes.whole().ravel())
    slots = order.whole().ravel()[: np.prod(shape)].astype(np.int64).reshape(shape, order="F")
    # A file may declare more slots than it fills.
    slots = slots[np.ix_(*(np.unique(used) for used in np.nonzero(slots)))]
    return {"coeff": Cells(slots.shape, lambda index: _snapshots(found.get(int(slots[index]), {}))), **frequency}


def _snapshots(link: dict[str, Array]) -> Node:
    if len(link) <= 1:
        return next(iter(link.values()), None)
    snapshots = [link[f"Snap_{number}.coeff"] for number in range(len(link))]
    paths = max(snapshot.shape[2] for snapshot in snapshots)

    def read(index: Index) -> np.ndarray:
        padded = [np.pad(one.whole(), ((0, 0), (0, 0), (0, paths - one.shape[2]))) for one in snapshots]
        return np.stack(padded, -1)[index]

    return Array((*snapshots[0].shape[:2], paths, len(snapshots)), True, read)


def channel_candidates(variables: dict[str, Node]) -> list[str]:
    """The complex arrays. Real ones count only where the file holds nothing complex, unread or opaque."""
    entries = {name: node.first if isinstance(node, Cells) else node for name, node in variables.items()}
    arrays = {
        name: entry
        for name, entry in entries.items()
        if isinstance(entry, Array)
        and entry.size > 1
        # A qd_channel keeps a private twin of its coefficients.
        and not (name.endswith(".Pcoeff") and name.replace(".Pcoeff", ".coeff") in variables)
    }
    if any(
        isinstance(entry, Opaque | Unreadable) or (name in arrays and arrays[name].is_complex)
        for name, entry in entries.items()
    ):
        return [name for name, array in arrays.items() if array.is_complex]
    return list(arrays)


def choose(variables: dict[str, Node], wanted: str | None, source: str) -> tuple[str, Array | Cells]:
    candidates = channel_candidates(variables)
    names = candidates if wanted is None else _matching(variables, candidates, wanted.strip("/").replace("/", "."))
    if len(names) > 1:
        raise MimobenchError(f"{source} has several arrays ({', '.join(names[:8])}); choose one with --var")
    node = variables[names[0]] if names else None
    if isinstance(node, Array | Cells):
        return names[0], node
    for suspect in variables.values() if wanted is None else [node]:
        if isinstance(suspect, Unreadable):
            raise MimobenchError(suspect.problem)
    if isinstance(node, Opaque) or (wanted is None and any(isinstance(n, Opaque) for n in variables.values())):
        raise MimobenchError(f"{source} holds class objects, and no channel data that can be read; {_OBJECT_REMEDY}")
    if wanted is None or names:
        raise MimobenchError(
            f"found no numeric array in {source}; list its variables with --show and name one with --var"
        )
    raise unknown_name("variable", wanted, variables, "List the file's variables with --show.")


def _matching(variables: dict[str, Node], candidates: list[str], wanted: str) -> list[str]:
    if "," in wanted:
        real, _, imag = (part.strip() for part in wanted.partition(","))
        if joined := _join(variables.get(real), variables.get(imag)):
            variables[wanted] = joined
        elif (whole := next((stem for stem, partner in _partners(real) if partner == imag), None)) in variables:
            wanted = str(whole)
    if wanted in variables:
        return [wanted]
    stems = {stem for stem, _ in _partners(wanted)} | {wanted.removesuffix(".value")}
    return [n for n in candidates if n in stems or n.startswith(f"{wanted}.") or n.endswith(f".{wanted}")]

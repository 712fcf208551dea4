"""Import a file as a bank."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.data.bank import ROLES, Bank, open_bank, write_bank
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, file_digest, refuse_overwrite, require_space
from mimobench.importers.axes import array_axes, cell_axes, likely_axes, stated_axes
from mimobench.importers.candidates import channel_candidates, choose, tidy
from mimobench.importers.containers import open_contents
from mimobench.importers.matrices import Matrices, Pick
from mimobench.importers.screening import NORMALIZATIONS, Screening, listed
from mimobench.importers.variables import Array, Cells, Node, describe

_MAX_METADATA = 64


def describe_file(source: PathLike) -> str:
    """The variables of a file with their shapes, and a command that would import it."""
    path = Path(source)
    with open_contents(path) as contents:
        variables = tidy(contents)
        order = "MATLAB's" if contents.matlab_order else "NumPy's"
        width = min(max(map(len, variables), default=0), 40)
        lines = [f"{path}: {contents.container}; shapes are in {order} order"]
        lines += [f"  {name:{width}}  {describe(node)}" for name, node in list(variables.items())[:200]]
        candidates = channel_candidates(variables)
        name, node = choose(variables, candidates[0] if candidates else None, str(path)) if candidates else ("", None)
        if node is None:
            try:
                choose(variables, None, str(path))
            except MimobenchError as error:
                return "\n".join([*lines, f"Nothing to import: {error}"])
        assert node is not None
        command = ["mimobench", "import", str(path), "--var", name, *_suggested_axes(name, node, variables)]
    return "\n".join([*lines, "Check the axes, then run:", f"  {shlex.join([*command, '-o', 'bank.h5'])}"])


def _suggested_axes(name: str, node: Array | Cells, variables: dict[str, Node]) -> list[str]:
    if isinstance(node, Array):
        return ["--axes", stated_axes(node, variables) or likely_axes(node, name)]
    try:
        cell_axes(name, node, None)
    except MimobenchError:
        return ["--axes", likely_axes(node, name)]
    return []


def import_bank(
    source: PathLike,
    output: PathLike,
    *,
    var: str | None = None,
    axes: str | None = None,
    subcarrier: Pick = 0,
    snapshot: Pick = 0,
    users: int | None = None,
    normalize: str = "user",
    skip_bad: bool = False,
    role: str | None = None,
    test_fraction: float | None = None,
    force: bool = False,
) -> Bank:
    """Write the channels of `source` as a bank. The bank's `provenance["notes"]` says what was assumed or left out.

    With `test_fraction`, the last drops are the bank for the role "test" and the others that for "train".
    """
    path, target = Path(source), Path(output)
    if normalize not in NORMALIZATIONS:
        raise unknown_name("normalisation", normalize, NORMALIZATIONS)
    if role not in (None, *ROLES):
        raise unknown_name("role", str(role), ROLES)
    if test_fraction is not None and (role is None or not 0 < test_fraction < 1):
        raise MimobenchError("--test-fraction takes a value between 0 and 1, together with --role train or --role test")
    if path.exists() and target.exists() and path.samefile(target):
        raise MimobenchError(f"the bank would replace its own source, {path}; choose another name with -o")
    refuse_overwrite(target, force)
    with open_contents(path) as contents:
        variables = tidy(contents)
        name, node = choose(variables, var, str(path))
        outer, inner = (
            cell_axes(name, node, axes) if isinstance(node, Cells) else ((), array_axes(name, node, axes, variables))
        )
        matrices = Matrices(name, node, outer, inner, {"subcarrier": subcarrier, "snapshot": snapshot}, users)
        require_space(target, 8 * matrices.count * matrices.rx * matrices.tx)
        provenance: dict[str, Any] = {
            "source": path.name,
            "container": contents.container,
            "variable": name,
            "axes": [axis for axis in (*outer, *inner) if axis],
            **matrices.picks,
            "users": users,
            "normalize": normalize,
            "role": role,
            "test_fraction": test_fraction,
            "metadata": _metadata(variables),
        }
        screening = Screening(normalize, skip_bad)

        def pieces() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            first_test_drop, any_kept = round(matrices.drops * (1 - (test_fraction or 0))), False
            for values, drops in screening.run(matrices.pieces()):
                kept = (drops >= first_test_drop) == (role == "test") if test_fraction else slice(None)
                any_kept = any_kept or bool(len(drops[kept]))
                yield values[kept], drops[kept]
            if not any_kept:
                raise MimobenchError(f"--test-fraction {test_fraction} leaves no drop for '{role}'; change it")
            notes = _notes(matrices, screening, axes_given=axes is not None)
            provenance.update(source_sha256=file_digest(path), notes=notes, **screening.statistics())

        write_bank(target, pieces(), matrices.rx, matrices.tx, provenance)
    return open_bank(target.absolute())


def _metadata(variables: dict[str, Node]) -> dict[str, str | float]:
    metadata: dict[str, str | float] = {}
    for name, node in variables.items():
        if isinstance(node, Cells) and name.endswith("center_frequency"):
            node = node.first
        if isinstance(node, str):
            metadata[name] = node[:200]
        elif isinstance(node, Array) and node.size == 1 and not node.is_complex:
            value = float(node.whole().item())
            metadata[name] = value if np.isfinite(value) else str(value)
        if len(metadata) == _MAX_METADATA:
            break
    return metadata


def _notes(matrices: Matrices, screening: Screening, axes_given: bool) -> list[str]:
    def named(names: tuple[str | None, ...]) -> str:
        return " x ".join(name or "1" for name in names)

    notes = []
    if isinstance(matrices.node, Cells):
        notes.append(f"read as {named(matrices.outer)} entries of {named(matrices.inner)}; --axes says otherwise")
    elif not axes_given:
        notes.append(f"read as {named(matrices.inner)}, as the file's own metadata say; --axes says otherwise")
    elif not matrices.node.is_complex:
        notes.append(f"'{matrices.name}' is real; join it to an imaginary part with --var REAL,IMAG")
    if matrices.tx > matrices.rx:
        notes.append(f"there are more users ({matrices.tx}) than antennas ({matrices.rx}); check --axes and --users")
    if matrices.leftover_users:
        notes.append(f"the last {matrices.leftover_users} users do not fill a group of {matrices.tx} and are left out")
    if screening.bad_users:
        notes.append(f"drops left out, counted from 0: {listed(screening.bad_users)}")
    if screening.repeats:
        notes.append(
            f"repeated drops count as one in intervals and splits; counted from 0, {listed(screening.repeats)}"
        )
    return notes

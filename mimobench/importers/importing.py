"""Import files as a bank."""

import glob
import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.channels.rays.grid import Grid
from mimobench.data.bank import ROLES, Bank, grid_from_options, open_bank, write_bank
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, file_digest, local_path, refuse_overwrite, require_space
from mimobench.importers.matrices import Matrices
from mimobench.importers.screening import NORMALIZATIONS, Screening, listed
from mimobench.importers.sources import Joined, Pick, open_variable

JOINS = ("drop", "user")


def source_paths(source: PathLike | Sequence[PathLike]) -> list[Path]:
    """Patterns are expanded here too, since Windows's shells leave them alone."""
    paths = []
    for path in map(local_path, [source] if isinstance(source, str | os.PathLike) else source):
        paths += [path] if os.path.exists(path) else sorted(map(Path, glob.glob(str(path)))) or [path]  # noqa: PTH110, PTH207
    if not paths:
        raise MimobenchError("there is nothing to import; name a file")
    return paths


def import_bank(
    source: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    var: str | None = None,
    axes: str | None = None,
    subcarrier: Pick = 0,
    snapshot: Pick = 0,
    users: int | None = None,
    join: str | None = None,
    normalize: str = "user",
    skip_bad: bool = False,
    role: str | None = None,
    test_fraction: float | None = None,
    force: bool = False,
    shuffle: int | None = None,
    keep_grid: bool = False,
    spacing: float | None = None,
    symbol_time: float | None = None,
) -> Bank:
    """Write the channels of `source` as a bank. The bank's `provenance["notes"]` says what was assumed or left out.

    Several files are joined as users if each holds one, and otherwise as drops; `join` is "user" or "drop".
    With `test_fraction`, the last drops are the bank for the role "test" and the others that for "train".
    `shuffle` is a seed, with which the groups of `users` are drawn at random. `normalize="band"` gives each user unit
    power over its subcarriers and snapshots, so that fading remains.

    With `keep_grid` the bank has time and frequency axes: all snapshots, `symbol_time` microseconds apart, and all
    subcarriers, `spacing` MHz apart. Each user then has unit power over its grid, unless `normalize` is "none".
    """
    paths = source_paths(source)
    target = local_path(output)
    for kind, name, known in (
        ("normalisation", normalize, NORMALIZATIONS),
        ("role", role, ROLES),
        ("join", join, JOINS),
    ):
        if name is not None and name not in known:
            raise unknown_name(kind, name, known)
    if test_fraction is not None and (role is None or not 0 < test_fraction < 1):
        raise MimobenchError("--test-fraction takes a value between 0 and 1, together with --role train or --role test")
    if keep_grid:
        if normalize == "matrix" or not {subcarrier, snapshot} <= {0, "all"}:
            raise MimobenchError("--keep-grid keeps all the fading; drop --subcarrier, --snapshot and --normalize")
        subcarrier = "all"
        snapshot = "all"
        normalize = "band" if normalize == "user" else normalize
    elif spacing is not None or symbol_time is not None:
        raise MimobenchError("--spacing and --symbol-time describe a grid; add --keep-grid")
    if target.exists() and any(path.exists() and path.samefile(target) for path in paths):
        raise MimobenchError(f"the bank would replace its own source, {target}; choose another name with -o")
    refuse_overwrite(target, force)
    opener = partial(open_variable, var=var, axes=axes, picks={"subcarrier": subcarrier, "snapshot": snapshot})
    with opener(paths[0]) if len(paths) == 1 else nullcontext(Joined(paths, opener, join)) as opened:
        matrices = Matrices(opened, users, skip_bad, shuffle, test_fraction)
        grid = _grid_of(matrices, symbol_time, spacing) if keep_grid else None
        screening = Screening(normalize, skip_bad)
        require_space(target, 8 * matrices.most * matrices.rx * matrices.tx)
        provenance: dict[str, Any] = opened.facts | opened.picks
        provenance.update(users=users, normalize=normalize, role=role, test_fraction=test_fraction)
        if shuffle is not None:
            provenance["shuffle"] = shuffle

        def pieces() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            any_kept = False
            for values, drops in screening.run(matrices.pieces(), matrices.remedy_for_bad_users):
                if grid:
                    values = values.reshape(-1, grid.subcarriers, grid.symbols, *values.shape[1:]).swapaxes(1, 2)
                    drops = drops[:: grid.elements]
                kept = (drops >= matrices.first_test_drop) == (role == "test") if test_fraction else slice(None)
                any_kept = any_kept or bool(len(drops[kept]))
                yield values[kept], drops[kept]
            if not any_kept:
                raise MimobenchError(f"--test-fraction {test_fraction} leaves no drop for '{role}'; change it")
            provenance.update(
                _origin(paths), notes=opened.notes + _notes(matrices, screening), **screening.statistics()
            )

        write_bank(target, pieces(), matrices.rx, matrices.tx, provenance, grid)
    return open_bank(target.absolute())


def _grid_of(matrices: Matrices, symbol_time: float | None, spacing: float | None) -> Grid:
    source = matrices.source
    grid = grid_from_options(source.length("snapshot"), source.length("subcarrier"), symbol_time, spacing)
    if grid.elements == 1:
        raise MimobenchError(f"'{source.name}' has one subcarrier and snapshot; check --axes, or drop --keep-grid")
    if matrices.repeats != grid.elements:
        raise MimobenchError(f"'{source.name}' has empty subcarriers or snapshots; export a grid that has no gaps")
    return grid


def _origin(paths: list[Path]) -> dict[str, str]:
    """For several files, the digest is that of their digests in order."""
    digests = list(map(file_digest, paths))
    together = digests[0] if len(paths) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
    return {"source": listed([path.name for path in paths]), "source_sha256": together}


def _notes(matrices: Matrices, screening: Screening) -> list[str]:
    notes = []
    if matrices.tx > matrices.rx:
        notes.append(f"there are more users ({matrices.tx}) than antennas ({matrices.rx}); check --axes and --users")
    if screening.is_nearly_singular:
        remedy = "check --axes"
        if matrices.users and matrices.shuffle is None:
            remedy += ", or draw the groups with --shuffle SEED if consecutive users are neighbours"
        notes.append(
            f"the matrices are nearly singular, with a median condition number of "
            f"{np.median(screening.conditions):,.4g}, so every detector will do badly; {remedy}"
        )
    if matrices.repeats > 1 and screening.normalize in ("user", "matrix"):
        notes.append(
            f"--normalize {screening.normalize} scales each subcarrier and snapshot on its own, which removes the "
            "fading between them and lowers error rates; --normalize band keeps it"
        )
    for name, places in matrices.padding.items():
        notes.append(
            f"{name} that are always zero or NaN are left out; counted from 0: {listed(list(map(str, places)))}"
        )
    if screening.silent_antennas:
        places_text = listed(list(map(str, sorted(screening.silent_antennas))))
        notes.append(
            f"antennas that are zero in some or all matrices are kept, and count towards the SNR; counted from 0: "
            f"{places_text}. --skip-bad leaves out only those that are zero in all"
        )
    if matrices.blocked:
        notes.append(f"{matrices.blocked} users are zero or NaN, and were left out before grouping")
    if matrices.leftover_users:
        notes.append(f"{matrices.leftover_users} users do not fill a group of {matrices.tx} and are left out")
    if screening.bad_users:
        notes.append(f"drops left out, counted from 0: {listed(screening.bad_users)}")
    if screening.repeats:
        notes.append(
            f"repeated drops count as one in intervals and splits; counted from 0, {listed(screening.repeats)}"
        )
    return notes

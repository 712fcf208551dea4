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
from mimobench.importers.sources import Joined, Pick, open_variable, parse_pick, pick_as_text
from mimobench.importers.tones import Tones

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
    subcarrier: int | str | range | None = None,
    snapshot: int | str | range | None = None,
    users: int | None = None,
    join: str | None = None,
    normalize: str | None = None,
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
    `shuffle` is a seed, with which the groups of `users` are drawn at random. By default each user gets unit power over
    its subcarriers and snapshots, so that fading remains. `subcarrier` and `snapshot` are an index, "FIRST:LAST" or
    "all", and by default the first. Subcarriers that carry no channel, such as guard tones, are left out.

    With `keep_grid` the bank has time and frequency axes: the snapshots, `symbol_time` microseconds apart, and the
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
    picks = _picks({"subcarrier": subcarrier, "snapshot": snapshot}, keep_grid)
    if keep_grid and normalize == "matrix":
        raise MimobenchError("--keep-grid keeps all the fading; drop --normalize")
    if not keep_grid and (spacing is not None or symbol_time is not None):
        raise MimobenchError("--spacing and --symbol-time describe a grid; add --keep-grid")
    refuse_overwrite(target, force, paths)
    with open_variable(paths[0], var, axes, {}) as first:
        tones = Tones.of(first)
    picks = {"subcarrier": tones.pick(picks.get("subcarrier")), "snapshot": picks.get("snapshot", 0)}
    opener = partial(open_variable, var=var, axes=axes, picks=picks)
    with opener(paths[0]) if len(paths) == 1 else nullcontext(Joined(paths, opener, join)) as opened:
        matrices = Matrices(opened, users, skip_bad, shuffle, test_fraction, tones, fill_dead_tones=keep_grid)
        grid = _grid_of(matrices, tones, symbol_time, spacing) if keep_grid else None
        if normalize is None or (keep_grid and normalize == "user"):
            normalize = "band" if matrices.repeats > 1 else "user"
        screening = Screening(normalize, skip_bad, matrices.most)
        require_space(target, 8 * matrices.most * matrices.rx * matrices.tx)
        provenance: dict[str, Any] = opened.facts | {axis: pick_as_text(pick) for axis, pick in picks.items()}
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
            notes = opened.notes + tones.notes(picks["subcarrier"], keep_grid) + _notes(matrices, screening)
            provenance.update(_origin(paths), notes=notes, **screening.statistics())

        write_bank(target, pieces(), matrices.rx, matrices.tx, provenance, grid)
    return open_bank(target.absolute())


def _picks(given: dict[str, int | str | range | None], keep_grid: bool) -> dict[str, Pick]:
    picks = {axis: parse_pick(axis, pick) for axis, pick in given.items() if pick is not None}
    if not keep_grid:
        return picks
    if any(isinstance(pick, int) and pick for pick in picks.values()):
        raise MimobenchError("--keep-grid keeps all the fading; drop --subcarrier and --snapshot, or give FIRST:LAST")
    return {axis: picks.get(axis) or "all" for axis in given}


def _grid_of(matrices: Matrices, tones: Tones, symbol_time: float | None, spacing: float | None) -> Grid:
    source = matrices.source
    tones.require_narrow_gaps(source.picks["subcarrier"])
    grid = grid_from_options(matrices.count("snapshot"), matrices.count("subcarrier"), symbol_time, spacing)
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

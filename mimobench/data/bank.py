"""A bank: channel matrices from a simulator or a measurement, with their provenance."""

import hashlib
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.channels.models import MODELS
from mimobench.channels.rays.grid import NARROWBAND, Grid
from mimobench.data.hdf5 import (
    COMPLEX_PAIR,
    READ_ERRORS,
    as_complex,
    create_hdf5,
    is_hdf5,
    member,
    open_hdf5,
    plain,
)
from mimobench.errors import MimobenchError, one_line, require_readable_version, unknown_name
from mimobench.files import PathLike, atomic_write, deferring_interrupts, local_path, shipped

FORMAT = "mimobench-bank"
FORMAT_VERSION = 2
MAX_MATRICES = 10**7
MAX_SIDE = 1024
MAX_GRID_ENTRIES = 1 << 24
MAX_READ_BYTES = 8 << 30
ROLES = ("train", "test")
_READ_BYTES = 16 << 20


@dataclass(frozen=True, eq=False)
class Bank:
    """`shape` is (matrices, Nr, Nt). Matrices with the same entry in `drops` are not independent.

    A bank with a `grid` holds each drop over symbols and subcarriers, which `read_grid` gives. Its `shape` and `read`
    are those of one matrix a drop: the middle subcarrier of the first symbol.
    """

    path: Path
    shape: tuple[int, int, int]
    drops: np.ndarray
    digest: str
    mean_power: float
    provenance: dict[str, Any]
    grid: Grid | None = None

    @property
    def name(self) -> str:
        return self.path.stem

    def power_of(self, users: int) -> float:
        """E|H_ij|^2 over the first `users` users of the matrices that `read` gives."""
        if self.grid is None and (users == self.shape[2] or self.provenance["normalize"] in ("user", "band")):
            return self.mean_power
        return mean_power(piece[:, :, :users] for piece in self.pieces())

    def read(self, matrices: range) -> np.ndarray:
        element = (0, self.grid.subcarriers // 2) if self.grid else ()
        with open_hdf5(self.path) as file:
            return as_complex(member(file, "H")[(slice(matrices.start, matrices.stop), *element)])

    def read_grid(self, drops: range) -> np.ndarray:
        """H (drops, symbols, subcarriers, Nr, Nt) on the bank's `grid`, for consecutive drops."""
        count, rx, tx = self.shape
        if self.grid is None:
            raise MimobenchError(
                f"the bank {self.name} has no time and frequency axes; "
                "make one with `mimobench simulate --symbols` or `mimobench import --keep-grid`"
            )
        if drops.step != 1 or not 0 <= drops.start <= drops.stop <= count:
            raise MimobenchError(f"cannot read {drops} of the bank {self.name}; give consecutive drops below {count}")
        if 8 * len(drops) * self.grid.elements * rx * tx > MAX_READ_BYTES:
            raise MimobenchError(
                f"{len(drops):,} drops of {self.name} are over the limit of {MAX_READ_BYTES >> 30} GiB; "
                "read fewer at a time"
            )
        with open_hdf5(self.path) as file:
            return as_complex(member(file, "H")[drops.start : drops.stop])

    def read_window(self, drops: range, symbols: int, subcarriers: int) -> np.ndarray:
        """`read_grid` on the first `symbols` and the middle `subcarriers`. An axis that the bank lacks has length 1."""
        if self.grid is None:
            return self.read(drops)[:, None, None]
        first = max(0, self.grid.subcarriers // 2 - subcarriers // 2)
        with open_hdf5(self.path) as file:
            return as_complex(member(file, "H")[drops.start : drops.stop, :symbols, first : first + subcarriers])

    def pieces(self) -> Iterator[np.ndarray]:
        return map(self.read, _in_ranges(self.shape[0], math.prod(self.shape[1:])))


def _in_ranges(count: int, entries_each: int) -> Iterator[range]:
    step = max(1, _READ_BYTES // (8 * entries_each))
    return (range(start, min(start + step, count)) for start in range(0, count, step))


def _row_shape(rx: int, tx: int, grid: Grid | None) -> tuple[int, ...]:
    """The shape of the stored H after its first axis."""
    return (grid.symbols, grid.subcarriers, rx, tx) if grid else (rx, tx)


def size_in_words(bank: Bank) -> str:
    count, rx, tx = bank.shape
    drops = f"{len(np.unique(bank.drops))} drops"
    if bank.grid is None:
        return f"{count} matrices of {rx} x {tx} from {drops}"
    return (
        f"{count} channels of {rx} x {tx} from {drops}, each over {bank.grid.symbols} symbols "
        f"{bank.grid.symbol_seconds * 1e6:.4g} us apart and {bank.grid.subcarriers} subcarriers "
        f"{bank.grid.spacing_hz / 1e3:g} kHz apart"
    )


def grid_from_options(symbols: int, subcarriers: int, symbol_time: float | None, spacing: float | None) -> Grid:
    """`symbol_time` is in microseconds and `spacing` in MHz. Only an axis of length 1 may go without."""
    for flag, step, count, least, most, unit in (
        ("--symbol-time", symbol_time, symbols, 0.5, 1e6, "microseconds between symbols or snapshots"),
        ("--spacing", spacing, subcarriers, 1e-4, 1e3, "MHz between subcarriers"),
    ):
        if step is None and count > 1:
            raise MimobenchError(f"a bank with a grid needs the {unit}; add {flag}")
        if step is not None and not least <= step <= most:
            raise MimobenchError(f"{flag} {step} is impossible; give the {unit}, from {least:g} to {most:,.0f}")
    symbol_seconds = symbol_time / 1e6 if symbol_time else NARROWBAND.symbol_seconds
    return Grid(symbols, subcarriers, symbol_seconds, spacing * 1e6 if spacing else NARROWBAND.spacing_hz)


def shipped_banks() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("datasets/banks").glob("*.h5"))}


def open_bank(source: PathLike) -> Bank:
    """Open a shipped bank by name, or a file, and check its contents against its digest."""
    path = shipped_banks().get(str(source), local_path(source))
    if not path.is_file():
        known = [*MODELS, *shipped_banks()]
        raise unknown_name("channel", str(source), known, f"Give one of {', '.join(known)}, or a bank file.")
    foreign = MimobenchError(f"{path} is not a bank; make one with `mimobench import {path} -o BANK.h5`")
    if not is_hdf5(path):
        raise foreign
    try:
        with open_hdf5(path) as file:
            attributes = {key: plain(value) for key, value in file.attrs.items()}
            if attributes.get("format") != FORMAT:
                raise foreign
            require_readable_version(path, attributes.get("format_version"), FORMAT_VERSION)
            count, *axes, rx, tx = member(file, "H").shape
            grid = _stored_grid(axes, attributes)
            elements = grid.elements if grid else 1
            too_large = count * elements > MAX_MATRICES or elements * rx * tx > MAX_GRID_ENTRIES
            if too_large or not 1 <= min(rx, tx) <= max(rx, tx) <= MAX_SIDE or member(file, "drop").shape != (count,):
                raise ValueError("impossible sizes")
            bank = Bank(
                path=path,
                shape=(count, rx, tx),
                drops=file["drop"][()],
                digest=attributes["digest"],
                mean_power=attributes["mean_power"],
                provenance=json.loads(attributes["provenance"]),
                grid=grid,
            )
        digest = _Digest(rx, tx, grid)
        read = bank.read_grid if grid else bank.read
        for rows in _in_ranges(count, elements * rx * tx):
            digest.add(read(rows))
        if digest.finish(bank.drops, bank.mean_power) != bank.digest:
            raise ValueError("its contents do not match its digest")
    except READ_ERRORS as error:
        raise MimobenchError(f"{path} is damaged ({one_line(error)}); import it again") from error
    return bank


def _stored_grid(axes: list[int], attributes: dict[str, Any]) -> Grid | None:
    """From the lengths of the axes between a stored H's first and its antennas."""
    if not axes:
        return None
    symbols, subcarriers = axes
    try:
        return Grid(symbols, subcarriers, attributes["symbol_seconds"], attributes["spacing_hz"])
    except MimobenchError:
        raise ValueError("an impossible grid") from None


def write_bank(
    path: Path,
    pieces: Iterable[tuple[np.ndarray, np.ndarray]],
    rx: int,
    tx: int,
    provenance: dict[str, Any],
    grid: Grid | None = None,
) -> None:
    """Write `pieces` of (complex64 matrices, their drops). `provenance` is read once the last piece is in.

    With a `grid`, a piece's matrices are (drops, symbols, subcarriers, rx, tx).
    """
    digest = _Digest(rx, tx, grid)
    drops = []
    energies = []
    row = _row_shape(rx, tx, grid)
    chunks = (max(1, min(16, (1 << 15) // math.prod(row))), *row)
    with deferring_interrupts() as allow_interrupt, atomic_write(path) as partial, create_hdf5(partial) as file:
        stored = file.create_dataset("H", (0, *row), COMPLEX_PAIR, maxshape=(None, *row), chunks=chunks)
        for matrices, piece_drops in pieces:
            stored.resize(len(stored) + len(matrices), axis=0)
            stored[len(stored) - len(matrices) :] = np.ascontiguousarray(matrices).view(COMPLEX_PAIR)
            digest.add(matrices)
            drops.append(piece_drops)
            energies.append(_energy(matrices))
            allow_interrupt()
        file["drop"] = all_drops = np.concatenate(drops).astype("<i4")
        power = _mean_power(energies, stored.size) if provenance["normalize"] == "none" else 1 / rx
        file.attrs.update(
            format=FORMAT,
            # A file gets a higher version only if it uses something new.
            format_version=2 if grid else 1,
            digest=digest.finish(all_drops, power),
            mean_power=power,
            provenance=json.dumps(provenance, sort_keys=True),
        )
        if grid:
            file.attrs.update(symbol_seconds=grid.symbol_seconds, spacing_hz=grid.spacing_hz)


def _energy(matrices: np.ndarray) -> float:
    return np.square(np.abs(matrices), dtype=np.float64).sum()


def mean_power(pieces: Iterable[np.ndarray]) -> float:
    energies, sizes = zip(*((_energy(piece), piece.size) for piece in pieces), strict=True)
    return _mean_power(list(energies), sum(sizes))


def _mean_power(energies: list[float], entries: int) -> float:
    """Six digits are far finer than any SNR needs, and the same on every processor."""
    return float(f"{math.fsum(energies) / entries:.6g}")


class _Digest:
    def __init__(self, rx: int, tx: int, grid: Grid | None) -> None:
        shape = "x".join(map(str, _row_shape(rx, tx, grid)))
        self._hash = hashlib.sha256(f"{shape}:".encode())
        if grid:
            self._hash.update(np.array([grid.symbol_seconds, grid.spacing_hz], "<f8").tobytes())

    def add(self, matrices: np.ndarray) -> None:
        self._hash.update(np.ascontiguousarray(matrices, "<c8").data)

    def finish(self, drops: np.ndarray, power: float) -> str:
        self._hash.update(drops.astype("<i4").tobytes() + np.array(power, "<f8").tobytes())
        return self._hash.hexdigest()

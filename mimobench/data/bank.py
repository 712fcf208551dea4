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
FORMAT_VERSION = 1
MAX_MATRICES = 10**7
MAX_SIDE = 1024
ROLES = ("train", "test")
_READ_BYTES = 16 << 20


@dataclass(frozen=True, eq=False)
class Bank:
    """`shape` is (matrices, Nr, Nt). Matrices with the same entry in `drops` are not independent."""

    path: Path
    shape: tuple[int, int, int]
    drops: np.ndarray
    digest: str
    mean_power: float
    provenance: dict[str, Any]

    @property
    def name(self) -> str:
        return self.path.stem

    def power_of(self, users: int) -> float:
        """E|H_ij|^2 over the first `users` users."""
        if users == self.shape[2] or self.provenance["normalize"] in ("user", "band"):
            return self.mean_power
        return _mean_power([_energy(piece[:, :, :users]) for piece in self.pieces()], math.prod(self.shape[:2]) * users)

    def read(self, matrices: range) -> np.ndarray:
        with open_hdf5(self.path) as file:
            return as_complex(member(file, "H")[matrices.start : matrices.stop])

    def pieces(self) -> Iterator[np.ndarray]:
        count, rx, tx = self.shape
        step = max(1, _READ_BYTES // (8 * rx * tx))
        return (self.read(range(start, min(start + step, count))) for start in range(0, count, step))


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
            count, rx, tx = member(file, "H").shape
            if count > MAX_MATRICES or max(rx, tx) > MAX_SIDE or member(file, "drop").shape != (count,):
                raise ValueError("impossible sizes")
            provenance = json.loads(attributes["provenance"])
            bank = Bank(
                path, (count, rx, tx), file["drop"][()], attributes["digest"], attributes["mean_power"], provenance
            )
        digest = _Digest(rx, tx)
        for piece in bank.pieces():
            digest.add(piece)
        if digest.finish(bank.drops, bank.mean_power) != bank.digest:
            raise ValueError("its contents do not match its digest")
    except READ_ERRORS as error:
        raise MimobenchError(f"{path} is damaged ({one_line(error)}); import it again") from error
    return bank


def write_bank(
    path: Path, pieces: Iterable[tuple[np.ndarray, np.ndarray]], rx: int, tx: int, provenance: dict[str, Any]
) -> None:
    """Write `pieces` of (complex64 matrices, their drops). `provenance` is read once the last piece is in."""
    digest = _Digest(rx, tx)
    drops = []
    energies = []
    chunks = (max(1, min(16, (1 << 15) // (rx * tx))), rx, tx)
    with deferring_interrupts() as allow_interrupt, atomic_write(path) as partial, create_hdf5(partial) as file:
        stored = file.create_dataset("H", (0, rx, tx), COMPLEX_PAIR, maxshape=(None, rx, tx), chunks=chunks)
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
            format_version=FORMAT_VERSION,
            digest=digest.finish(all_drops, power),
            mean_power=power,
            provenance=json.dumps(provenance, sort_keys=True),
        )


def _energy(matrices: np.ndarray) -> float:
    return np.square(np.abs(matrices), dtype=np.float64).sum()


def _mean_power(energies: list[float], entries: int) -> float:
    """Six digits are far finer than any SNR needs, and the same on every processor."""
    return float(f"{math.fsum(energies) / entries:.6g}")


class _Digest:
    def __init__(self, rx: int, tx: int) -> None:
        self._hash = hashlib.sha256(f"{rx}x{tx}:".encode())

    def add(self, matrices: np.ndarray) -> None:
        self._hash.update(np.ascontiguousarray(matrices, "<c8").data)

    def finish(self, drops: np.ndarray, power: float) -> str:
        self._hash.update(drops.astype("<i4").tobytes() + np.array(power, "<f8").tobytes())
        return self._hash.hexdigest()

"""Screen and normalise imported drops, and gather the figures that the import reports."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from mimobench.errors import MimobenchError

NORMALIZATIONS = ("user", "band", "matrix", "none")
_MEASURED_MATRICES = 2048
_LISTED = 10
# Times the condition number of Rayleigh fading. The shipped banks reach 7, and corners cut from their arrays 18.
_ABSURD_CONDITION = 30


def listed(items: list[str]) -> str:
    return "; ".join(items[:_LISTED]) + (f"; and {len(items) - _LISTED} more" if len(items) > _LISTED else "")


def user_powers(piece: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return (piece.real**2 + piece.imag**2).sum(-2)


def is_usable(power: np.ndarray) -> np.ndarray:
    return np.isfinite(power) & (power > 0)


@dataclass
class Screening:
    normalize: str
    skip_bad: bool
    expected: int  # about how many matrices there will be
    silent_antennas: set[int] = field(default_factory=set)
    bad_users: list[str] = field(default_factory=list)
    repeats: list[str] = field(default_factory=list)
    spreads_db: list[float] = field(default_factory=list)
    conditions: list[float] = field(default_factory=list)
    times_rayleigh: list[float] = field(default_factory=list)

    def run(self, pieces: Iterable[np.ndarray], remedy: Callable[[], str]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield (complex64 matrices, their drops). A repeated drop takes the index of its first copy."""
        first_seen: dict[bytes, int] = {}
        start = 0
        for piece in pieces:
            power = user_powers(piece)
            bad = ~is_usable(power)
            for drop, user in np.argwhere(bad.any((1, 2))):
                fault = "zero" if np.isfinite(power[drop, ..., user]).all() else "NaN or infinite"
                self.bad_users.append(f"drop {start + drop}, user {user} is {fault}")
            kept = np.flatnonzero(~bad.any((1, 2, 3)))
            drops = []
            for position in kept.tolist():
                key = hashlib.blake2b(piece[position].tobytes(), digest_size=16).digest()
                drops.append(first_seen.setdefault(key, start + position))
                if drops[-1] != start + position:
                    self.repeats.append(f"drop {start + position} repeats drop {drops[-1]}")
            start += len(piece)
            if len(kept) and (self.skip_bad or not self.bad_users):
                is_silent = np.all(piece[kept] == 0, axis=4)
                self.silent_antennas.update(np.nonzero(is_silent)[3].tolist())
                matrices = self._normalised(piece[kept], power[kept])
                self._measure(matrices, power[kept].reshape(len(matrices), -1))
                yield matrices.astype(np.complex64, order="C"), np.repeat(drops, len(matrices) // len(kept))
        if self.bad_users and not (self.skip_bad and first_seen):
            raise MimobenchError(f"counted from 0, {listed(self.bad_users)}; mend the export, or {remedy()}")

    def _normalised(self, piece: np.ndarray, power: np.ndarray) -> np.ndarray:
        """`power` is (drops, groups, repeats, users)."""
        if self.normalize != "none":
            averaged = {"user": (), "band": (2,), "matrix": (3,)}[self.normalize]
            piece = piece / np.sqrt(power.mean(averaged, keepdims=True))[..., None, :]
        elif not (power.min() > 1e-60 and power.max() < 1e60):
            raise MimobenchError("the channel gains do not fit single precision; use --normalize user or matrix")
        return piece.reshape(-1, *piece.shape[3:])

    def _measure(self, matrices: np.ndarray, power: np.ndarray) -> None:
        count = math.ceil(len(matrices) * min(1, _MEASURED_MATRICES / self.expected))
        chosen = np.random.default_rng(len(self.conditions)).choice(len(matrices), count, replace=False)
        matrices, power = matrices[chosen], power[chosen]
        self.spreads_db.extend(10 * np.log10(power.max(1) / power.min(1)))
        self.conditions.extend(np.minimum(np.linalg.cond(matrices), 1e18))
        # Users are levelled first, since unequal powers are no mistake. The edges are Marchenko and Pastur's.
        levelled = matrices / np.sqrt(np.maximum(user_powers(matrices), 1e-300))[:, None]
        short, long = sorted(matrices.shape[1:])
        rayleigh = (math.sqrt(long) + math.sqrt(short)) / (math.sqrt(long) - math.sqrt(short - 1))
        self.times_rayleigh.extend(np.minimum(np.linalg.cond(levelled), 1e18) / rayleigh)

    @property
    def is_nearly_singular(self) -> bool:
        return bool(np.median(self.times_rayleigh) > _ABSURD_CONDITION)

    def statistics(self) -> dict[str, list[float]]:
        """Percentiles 5, 50 and 95 over matrices that are drawn from the whole file."""
        figures = {"power_spread_db": self.spreads_db, "condition_number": self.conditions}
        return {
            name: [float(f"{v:.4g}") for v in np.percentile(values, [5, 50, 95])] for name, values in figures.items()
        }

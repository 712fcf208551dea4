"""Subcarriers that carry no channel: the guard tones and the DC null of a measured or simulated band."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import numpy as np

from mimobench.errors import MimobenchError
from mimobench.importers.sources import Pick, Variable, kept_places

# A tone is dead if its mean power is this far below that of the usual one: 25 dB.
_DEAD_SHARE = 10**-2.5
# With fewer links than this, a fade can be as deep, and only a tone with no power at all is dead.
_LEAST_LINKS = 4
_SURVEYED_ENTRIES = 1 << 21
# In a grid, a gap of up to so many tones is filled in.
_WIDEST_GAP = 3


@dataclass(frozen=True)
class Tones:
    is_dead: np.ndarray  # (subcarriers,)

    @classmethod
    def of(cls, variable: Variable) -> Self:
        """From its first drops and users, at its first snapshot."""
        count = variable.length("subcarrier")
        of_a_user = count * variable.length("rx") * variable.length("path")
        if (
            count < 2
            or not 0 < of_a_user <= 8 * _SURVEYED_ENTRIES
            or not variable.length("user") * variable.length("drop")
        ):
            return cls(np.zeros(max(count, 1), bool))
        users = min(variable.length("user"), max(1, _SURVEYED_ENTRIES // of_a_user))
        drops = min(variable.length("drop"), max(1, _SURVEYED_ENTRIES // (of_a_user * users)))
        values = replace(variable, picks={"subcarrier": "all", "snapshot": 0}).read(slice(0, drops), slice(0, users))
        with np.errstate(all="ignore"):
            power = np.nan_to_num(np.abs(values[:, :, 0]) ** 2, posinf=0).sum(2)  # (drops, subcarriers, users)
            # Each user counts the same, whatever its path loss.
            totals = power.sum(1, keepdims=True)
            shares = np.nan_to_num(power / totals).sum((0, 2))
        if not shares.any():
            return cls(np.zeros(count, bool))
        enough = np.count_nonzero(totals) * variable.length("rx") >= _LEAST_LINKS
        return cls(shares <= (_DEAD_SHARE * np.quantile(shares, 0.75) if enough else 0))

    def pick(self, given: Pick | None) -> Pick:
        """By default the first live tone. A range, or all of them, loses its dead ends."""
        live = np.flatnonzero(~self.is_dead)
        if given is None:
            return int(live[0])
        places = kept_places(given, len(self.is_dead))
        if not 0 <= places.start < places.stop <= len(self.is_dead) or not self.is_dead[places].any():
            return given
        if not len(inside := live[(places.start <= live) & (live < places.stop)]):
            raise MimobenchError(f"that --subcarrier has no channel: {self._named()}; take another, as {live[0]}")
        return range(int(inside[0]), int(inside[-1]) + 1)

    def dead_among(self, pick: Pick) -> np.ndarray:
        return self.is_dead[kept_places(pick, len(self.is_dead))]

    def require_narrow_gaps(self, pick: Pick) -> None:
        gaps = [len(list(run)) for dead, run in groupby(self.dead_among(pick)) if dead]
        if max(gaps, default=0) > _WIDEST_GAP:
            raise MimobenchError(
                f"a grid cannot have a gap of {max(gaps)} tones: {self._named()}; "
                "take one side with --subcarrier FIRST:LAST"
            )

    def notes(self, pick: Pick, in_a_grid: bool) -> list[str]:
        if not self.is_dead.any():
            return []
        filled = ", but for those inside the grid, which are filled in from their neighbours"
        return [f"{self._named()}, and are left out{filled if in_a_grid and self.dead_among(pick).any() else ''}"]

    def _named(self) -> str:
        runs = [
            [place for place, _ in run] for dead, run in groupby(enumerate(self.is_dead), lambda one: one[1]) if dead
        ]
        spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
        listed = ", ".join(spans[:10]) + (" and others" if len(spans) > 10 else "")
        return f"counted from 0, the subcarriers {listed} are dead, as guard tones and a DC null are"


def without_dead_tones(values: np.ndarray, is_dead: np.ndarray, fill: bool) -> np.ndarray:
    """From (drops, subcarriers, ...). With `fill`, each dead tone is put on the line between its live neighbours."""
    if not is_dead.any():
        return values
    if not fill:
        return values[:, ~is_dead]
    live = np.flatnonzero(~is_dead)
    for tone in np.flatnonzero(is_dead):
        below, above = live[np.searchsorted(live, tone) - 1 :][:2]
        share = (tone - below) / (above - below)
        values[:, tone] = (1 - share) * values[:, below] + share * values[:, above]
    return values

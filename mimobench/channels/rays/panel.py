"""The shape of the base station's antenna array."""

import math
import re
from dataclasses import dataclass
from typing import Self

from mimobench.errors import MimobenchError

MAX_ANTENNAS = 1024
POLARIZATIONS = {"cross": 2, "single": 1}


@dataclass(frozen=True)
class Panel:
    """A rectangle of positions half a wavelength apart, with `ports` antennas at each.

    The antenna's number is (port * columns + column) * rows + row, with row 0 at the top. Of two ports, the first is
    slanted by -45 degrees and the second by +45. A single one is vertical.
    """

    rows: int
    columns: int
    ports: int

    @classmethod
    def parse(cls, array: object, polarization: str) -> Self:
        """From rows x columns, as in "2x4"."""
        sides = re.fullmatch(r"([1-9][0-9]{0,8})x([1-9][0-9]{0,8})", str(array).strip().lower())
        if not sides:
            raise MimobenchError(f"cannot read --array {array!r:.40}; write rows x columns, as in 4x8")
        panel = cls(int(sides[1]), int(sides[2]), POLARIZATIONS[polarization])
        if panel.antennas > MAX_ANTENNAS:
            raise MimobenchError(
                f"--array {panel} has {panel.antennas:,} antennas, over the limit of {MAX_ANTENNAS}; take a smaller one"
            )
        return panel

    @classmethod
    def squarest(cls, antennas: int, polarization: str) -> Self:
        """The panel of that many antennas that is nearest to a square, and no taller than wide."""
        ports = POLARIZATIONS[polarization]
        positions, left_over = divmod(antennas, ports)
        if left_over:
            raise MimobenchError(
                f"--rx {antennas} is odd, and cross-polarised antennas come in pairs; add --polarization single"
            )
        rows = max(rows for rows in range(1, math.isqrt(positions) + 1) if positions % rows == 0)
        return cls(rows, positions // rows, ports)

    @property
    def antennas(self) -> int:
        return self.rows * self.columns * self.ports

    def __str__(self) -> str:
        return f"{self.rows}x{self.columns}"

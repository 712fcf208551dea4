"""Kronecker-correlated Rayleigh fading."""

import math
from dataclasses import dataclass

from mimobench.channels.models.base import Array, ChannelModel, Source
from mimobench.errors import MimobenchError
from mimobench.options import option


@dataclass(frozen=True)
class Correlated(ChannelModel):
    """R_ij = rho^|i-j| on both sides, as an AR(1) recursion along each axis."""

    name = "correlated"
    format_version = 1

    rho: float = option(0.6, "the correlation of neighbouring antennas.")

    def __post_init__(self) -> None:
        if not 0 <= self.rho < 1:
            raise MimobenchError(f"--rho {self.rho} is impossible; give a value from 0 up to, but not including, 1")

    def draw(self, source: Source) -> Array:
        matrices = source.rayleigh()
        fresh = math.sqrt(1.0 - self.rho * self.rho)
        for axis in (1, 2):
            lines = matrices.swapaxes(0, axis)
            for index in range(1, len(lines)):
                lines[index] = self.rho * lines[index - 1] + fresh * lines[index]
        return matrices

    def __str__(self) -> str:
        return f"correlated (rho {self.rho:g})"

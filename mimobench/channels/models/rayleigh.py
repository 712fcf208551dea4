"""Independent Rayleigh fading."""

from dataclasses import dataclass

from mimobench.channels.models.base import Array, ChannelModel, Normals


@dataclass(frozen=True)
class Rayleigh(ChannelModel):
    """Independent CN(0, 1/Nr) entries."""

    name = "rayleigh"

    def draw(self, matrices: Array, normals: Normals) -> Array:
        return matrices

    def __str__(self) -> str:
        return "Rayleigh"

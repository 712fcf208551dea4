"""Independent Rayleigh fading."""

from dataclasses import dataclass

from mimobench.channels.models.base import Array, ChannelModel, Source


@dataclass(frozen=True)
class Rayleigh(ChannelModel):
    """Independent CN(0, 1/Nr) entries."""

    name = "rayleigh"
    format_version = 1

    def draw(self, source: Source) -> Array:
        return source.rayleigh()

    def __str__(self) -> str:
        return "Rayleigh"

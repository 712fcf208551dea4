"""An imperfect estimate of the channel."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

from mimobench.channels.stages.base import Layout, Link, Normals, Stage
from mimobench.options import option
from mimobench.signal.snr import from_decibels, require_decibels


@dataclass(frozen=True)
class CsiError(Stage):
    """The detector is told H + E, where E has independent entries CN(0, E|H_ij|^2 / snr)."""

    stream = 4
    arrays: ClassVar[dict[str, Layout]] = {"H_true": Layout(("channel", "antenna", "user"), "<c8")}
    keeps_bound = True  # the bound is told the true channel
    format_version = 1
    on_slots = False

    csi_snr_db: float = option(0.0, "Give the detector a channel estimate of this SNR.", float, "DB", "csi_snr")

    def __post_init__(self) -> None:
        require_decibels("csi-snr", self.csi_snr_db)

    def apply(self, link: Link, normals: Normals) -> Link:
        variance = link.entry_power / from_decibels(self.csi_snr_db)
        error = normals(*link.H.shape[1:]) * math.sqrt(variance / 2)
        return replace(link, H=link.H + error, arrays=link.arrays | {"H_true": link.true_H})

    def added_noise(self, rx: int, tx: int) -> float:
        return tx / rx / from_decibels(self.csi_snr_db)

    def __str__(self) -> str:
        return f"CSI error {self.csi_snr_db:g} dB down"

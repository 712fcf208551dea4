"""Rician fading."""

import math
from dataclasses import dataclass

from mimobench.channels.models.base import Array, ChannelModel, Source, square_root
from mimobench.options import option
from mimobench.signal.snr import from_decibels, require_decibels


@dataclass(frozen=True)
class Rician(ChannelModel):
    """H_ik = sqrt(K / (K + 1)) a_k z_k^i / sqrt(Nr) + sqrt(1 / (K + 1)) CN(0, 1/Nr).

    a_k and z_k are uniform on the unit circle, anew for each channel: a line of sight to a uniform linear array at
    half a wavelength, whose direction has a uniform sine.
    """

    name = "rician"
    format_version = 1

    k_factor: float = option(10.0, "the line of sight over the scattering.", float, "DB")

    def __post_init__(self) -> None:
        require_decibels("k-factor", self.k_factor)

    def draw(self, source: Source) -> Array:
        matrices = source.rayleigh()
        count, rx, tx, _ = matrices.shape
        ratio = from_decibels(self.k_factor)
        # A Gaussian pair over its length has a uniform phase, with no call to sin or cos.
        x, y = source.normals(4 * tx).reshape(count, tx, 2, 2).transpose(3, 2, 0, 1)
        length = square_root(x * x + y * y)
        real, step_real = x / length
        imag, step_imag = y / length
        direct = math.sqrt(ratio / (ratio + 1) / rx)
        matrices = matrices * math.sqrt(1 / (ratio + 1))
        for antenna in range(rx):
            matrices[:, antenna, :, 0] += direct * real
            matrices[:, antenna, :, 1] += direct * imag
            real, imag = real * step_real - imag * step_imag, real * step_imag + imag * step_real
        return matrices

    def __str__(self) -> str:
        return f"Rician (K {self.k_factor:g} dB)"

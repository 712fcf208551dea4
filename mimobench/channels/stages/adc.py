"""Coarse analogue-to-digital converters."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import ClassVar

from mimobench.channels.stages.base import Array, Layout, Link, Normals, Stage
from mimobench.errors import MimobenchError
from mimobench.options import option

# For each number of bits, the step that distorts a Gaussian of unit variance least (Max 1960).
STEPS = {1: 1.596, 2: 0.9957, 3: 0.5860, 4: 0.3352, 5: 0.1881, 6: 0.1041, 7: 0.0569, 8: 0.0308}


def bussgang_gain(bits: int) -> float:
    """E[x Q(x)] for a standard normal x. With the best step, one less this is the share of distortion."""
    step = STEPS[bits]
    half = 2 ** (bits - 1)
    densities = (math.exp(-((step * threshold) ** 2) / 2) for threshold in range(1 - half, half))
    return step * sum(densities) / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Adc(Stage):
    """A uniform mid-rise quantiser on each real part. Its step follows the RMS that its antenna has on each channel."""

    stream = 128
    arrays: ClassVar[dict[str, Layout]] = {"adc_step": Layout(("point", "channel", "antenna"), "<f4")}
    is_known = True
    told_as = "adc"
    if_not_told = "blind to the ADC"

    adc_bits: int = option(8, "Quantise each real part of y to so many bits, 1 to 8.", int, "BITS")

    def __post_init__(self) -> None:
        if isinstance(self.adc_bits, bool) or not isinstance(self.adc_bits, Integral) or self.adc_bits not in STEPS:
            raise MimobenchError(f"--adc-bits {self.adc_bits} is impossible; give a whole number from 1 to 8")
        object.__setattr__(self, "adc_bits", int(self.adc_bits))

    def apply(self, link: Link, normals: Normals) -> Link:
        import numpy as np

        rms = np.sqrt((link.signal_power + link.noise_var) / 2)
        step = (STEPS[self.adc_bits] * rms).astype(np.float32)
        half = 2 ** (self.adc_bits - 1)
        bins = np.floor(link.y / step[..., None]).clip(-half, half - 1)
        return replace(link, y=(bins + 0.5) * step[..., None], arrays=link.arrays | {"adc_step": step})

    def told(self, arrays: dict[str, Array], amplitude: float) -> Array:
        """The thresholds, ascending on a new last axis."""
        import numpy as np

        half = 2 ** (self.adc_bits - 1)
        return amplitude * arrays["adc_step"][..., None] * np.arange(1 - half, half, dtype=np.float32)

    def __str__(self) -> str:
        return f"{self.adc_bits}-bit ADCs"

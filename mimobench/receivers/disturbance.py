"""What a scenario adds to the thermal noise: other cells, and the distortion of coarse converters."""

from dataclasses import dataclass
from typing import Self

from mimobench.channels.stages import stages_from
from mimobench.channels.stages.adc import Adc, bussgang_gain
from mimobench.channels.stages.interference import Interference
from mimobench.contract.scenario import Scenario
from mimobench.signal.snr import from_decibels

# Single precision leaves about this much of the signal's power as noise.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Disturbance:
    """y / `gain` = Hx + noise + interference, where the noise includes the converters' distortion."""

    signal_power: float  # of all users on one antenna
    interferers: int = 0
    inr: float = 0.0  # as a ratio
    gain: float = 1.0  # Bussgang's

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        values: dict[str, float] = {}
        for stage in stages_from(scenario.stages):
            if isinstance(stage, Interference):
                values |= {"interferers": stage.interferers, "inr": from_decibels(stage.inr)}
            if isinstance(stage, Adc):
                values["gain"] = bussgang_gain(stage.adc_bits)
        return cls(scenario.tx / scenario.rx, **values)  # type: ignore[arg-type]

    def interference(self, noise_var: float) -> float:
        """Its mean power on one antenna."""
        return self.inr * noise_var

    def noise(self, noise_var: float) -> float:
        """The variance of all that is white."""
        received = self.signal_power + noise_var + self.interference(noise_var)
        return noise_var + (1 / self.gain - 1 + _ROUNDING) * received

"""ADMIN."""

from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.admin_kernel import Settings, compiled_admin
from mimobench.detectors.classical.common import (
    Outputs,
    gram_multiplications,
    loaded,
    normal_equations,
    triangle_multiplications,
    with_fallback,
)


class ADMIN(Detector):
    """Least squares within the constellation's box, by ADMM. With beta = `penalty` noise_var, from z = l = 0:

    x = (H^H H + beta I)^-1 (H^H y + beta (z - l));   z = x + l, clipped to the outer levels;   l += step (x - z)
    """

    card = Card(
        summary="Box-constrained least squares by ADMM, from one matrix inverse",
        paper="Shahabuddin et al. 2017; released code: IIP-Group/massiveMIMOdetection",
        differences="The iteration and the defaults are those of the released code. One explicit inverse for each "
        "channel replaces its LDL factors and substitutions, with the same output.",
    )
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {
        "iterations": (5, 20, 50, 150, 400),
        "penalty": (1, 2, 3, 5, 10, 20, 50),
        "step": (1, 1.5, 2),
    }

    iterations: int = 5
    penalty: float = 3.0
    step: float = 2.0
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 10_000, iterations=self.iterations)
        require_between(0, 1000, penalty=self.penalty)
        require_between(0, 2, step=self.step)

    def detect(self, obs: Observation) -> Tensor:
        beta = float(self.penalty * obs.noise_var)
        settings = Settings(beta, float(self.step), float(obs.levels[-1]), self.iterations)
        return with_fallback(obs, self.kernel, partial(compiled_admin, settings=settings), self._plain)[0]

    def _plain(self, obs: Observation) -> Outputs:
        gram, matched = normal_equations(obs)
        beta = self.penalty * obs.noise_var
        outer = float(obs.levels[-1])
        inverse = torch.linalg.inv(loaded(gram, beta)).mT
        z = dual = torch.zeros_like(matched)
        for _ in range(self.iterations):
            x = (matched + beta * (z - dual)) @ inverse
            z = torch.view_as_complex(torch.view_as_real(x + dual).clamp(-outer, outer))
            dual = dual + self.step * (x - z)
        return (x,)

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + 2 * scenario.tx**3 + self.iterations * 4 * scenario.tx**2

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario) + 2 * scenario.tx**3

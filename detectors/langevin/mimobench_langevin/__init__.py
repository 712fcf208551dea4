"""The annealed Langevin detector."""

from pathlib import Path

import torch
from torch import Tensor

from mimobench import Card, Detector, MimobenchError, Observation, Scenario
from mimobench_langevin import plain_chains, quick_chains
from mimobench_langevin.annealing import Level


class Langevin(Detector):
    """With H = U diag(s) V' in real form and c = V'x, each step at the noise level a is

        c += step (s (U'y - s c) / |n0 - a^2 s^2| + V'(E[x | x + a z] - x) / a^2) + sqrt(2 T step) z

    where the second term acts only along the directions with a^2 s^2 < n0. As in the authors' code, n0 is the
    variance of the complex noise although the model is real; the constants go with that choice.

    `revision=1` runs these steps as they stand, and replays the results of release 0.2. Revision 2 has the shortcuts
    of quick_chains.py.
    """

    card = Card.read(Path(__file__).with_name("card.toml"))

    trajectories: int = 20
    levels: int = 20
    steps: int = 70
    revision: int = 2

    def __post_init__(self) -> None:
        if min(self.trajectories, self.levels - 1, self.steps) < 1:
            raise MimobenchError("langevin needs trajectories and steps of 1 or more, and levels of 2 or more")
        if self.revision not in (1, 2):
            raise MimobenchError("langevin has the revisions 1 and 2; give one of those")

    def decline(self, scenario: Scenario) -> str | None:
        return "it needs at least as many antennas as users" if scenario.tx > scenario.rx else None

    def detect(self, obs: Observation) -> Tensor:
        # Drawn on the processor, so that a run on any device can be replayed on any other.
        generator = torch.Generator().manual_seed(obs.seed)
        # A few channels at a time keep the chains in cache.
        size = max(1, 1024 // (obs.y.shape[1] * self.trajectories))
        groups = zip(obs.H.split(size), obs.y.split(size), strict=True)
        return torch.cat([self._sample(H, y, max(obs.noise_var, 1e-9), obs.levels, generator) for H, y in groups])

    def _sample(self, H: Tensor, y: Tensor, n0: float, points: Tensor, generator: torch.Generator) -> Tensor:
        H = torch.cat([torch.cat([H.real, -H.imag], 2), torch.cat([H.imag, H.real], 2)], 1)
        y = torch.cat([y.real, y.imag], 2).repeat_interleave(self.trajectories, 1)
        left, gains, right = torch.linalg.svd(H, full_matrices=False)
        gains = gains[:, None].clamp_min(1e-6)
        levels = [Level.at(index, self.levels, gains, n0) for index in range(self.levels)]
        observed = (y @ left).unflatten(1, (-1, self.trajectories))
        start = 2 * torch.rand(observed.shape, generator=generator).to(y.device) - 1
        chains = plain_chains if self.revision == 1 else quick_chains
        x = chains.anneal(start, observed, right, levels, self.steps, points, generator)
        residuals = (y - x.flatten(1, 2) @ H.mT).square().sum(2).unflatten(1, (-1, self.trajectories))
        best = x.take_along_dim(residuals.argmin(2)[..., None, None], 2)
        return torch.complex(*best[:, :, 0].chunk(2, -1))

    def multiplications(self, scenario: Scenario) -> float:
        """With no level in closed form."""
        products = 2 if self.revision == 1 else 1
        return self.trajectories * self.levels * self.steps * products * 4 * scenario.tx**2

"""The annealed Langevin detector."""

from pathlib import Path

import torch
from torch import Tensor

from mimobench import Card, Detector, MimobenchError, Observation, Scenario
from mimobench_langevin.denoiser import exact_pull, tabulated_pull

LAST_LEVEL = 0.01
STEP = 3e-5
TEMPERATURE = 0.5


class Langevin(Detector):
    """With H = U diag(s) V' in real form and c = V'x, each step at the noise level a is

        c += step (s (U'y - s c) / |n0 - a^2 s^2| + V'(E[x | x + a z] - x) / a^2) + sqrt(2 T step) z

    where the second term acts only along the directions with a^2 s^2 < n0. As in the authors' code, n0 is the
    variance of the complex noise although the model is real; the constants go with that choice.

    A channel's vectors share their draws of z, which leaves the law of each one's chains as it is. `revision=1` has
    none of the shortcuts, and replays the results of release 0.2.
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
        vectors = y.shape[1]
        y = torch.cat([y.real, y.imag], 2).repeat_interleave(self.trajectories, 1)
        left, gains, right = torch.linalg.svd(H, full_matrices=False)
        gains = gains[:, None].clamp_min(1e-6)
        observed = y @ left
        x = 2 * torch.rand(observed.shape, generator=generator).to(y.device) - 1
        c = x @ right.mT
        quick = self.revision > 1
        draws = (len(H), 1 if quick else vectors, self.trajectories, H.shape[2])

        def shaken(c: Tensor, size: Tensor) -> Tensor:
            noise = torch.randn(draws, generator=generator).to(y.device)
            c.unflatten(1, (vectors, -1)).addcmul_(size[:, None], noise)
            return c

        for level in range(self.levels):
            variance = LAST_LEVEL ** (2 * level / (self.levels - 1))
            excess = variance * gains**2 - n0
            # The step is proportional to |excess|, which cancels the likelihood's denominator.
            scale = STEP / LAST_LEVEL**2 * torch.where(excess > 0, 1 / gains**2, variance / n0)
            step = scale * excess.abs()
            kept = 1 - scale * gains**2
            to_data = scale * gains * observed
            shake = (2 * TEMPERATURE * step).sqrt()
            if quick and (excess > 0).all():
                # With no pull from the prior the steps are linear, and sum to one.
                left_over = kept**self.steps
                spread = shake * ((1 - left_over**2) / (1 - kept**2)).sqrt()
                c = shaken(left_over * c + (1 - left_over) / (1 - kept) * to_data, spread)
                x = c @ right
                continue
            to_prior = right.mT * (step * (excess <= 0) / variance)
            pull = tabulated_pull if quick and x.is_cpu and x.dtype == torch.float32 else exact_pull
            for _ in range(self.steps):
                c = shaken(torch.addcmul(to_data, kept, c).baddbmm_(pull(x, points, variance), to_prior), shake)
                x = c @ right
        residuals = (y - x @ H.mT).square().sum(2).unflatten(1, (-1, self.trajectories))
        best = x.unflatten(1, (-1, self.trajectories)).take_along_dim(residuals.argmin(2)[..., None, None], 2)
        return torch.complex(*best[:, :, 0].chunk(2, -1))

    def multiplications(self, scenario: Scenario) -> float:
        return self.trajectories * self.levels * self.steps * 8 * scenario.tx**2

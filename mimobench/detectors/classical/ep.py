"""Expectation propagation."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from mimobench.detectors.classical.common import gram_multiplications, loaded, real_normal_equations, with_fallback
from mimobench.detectors.classical.ep_kernel import LEAST_NOISE, LEAST_VARIANCE_RATIO, compiled_ep
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario, require_between
from mimobench.signal.real import complex_vector, posterior

_ENTRIES_AT_ONCE = 1 << 19


class EP(Detector):
    """With G = H'H, b = H'y and s the noise variance of a real component; from lam = 2 and g = 0:

        C = (G/s + diag lam)^-1;   mu = C (b/s + g);   t = 1 / (1/diag C - lam);   r = mu + t (lam mu - g)
        (m, u) = posterior(r, t);   lam' = 1/u - 1/t;   g' = m/u - r/t

    Where lam' > 0, lam and g move towards the new values by 1 - `damping`. The answer is r. The floor on u is
    relative to t, not absolute, which is what keeps the method sound at very high SNR.
    """

    card = Card(
        summary="Expectation propagation: iterated LMMSE with a moment-matched prior",
        paper="Cespedes et al. 2014",
    )

    iterations: int = 10
    damping: float = 0.9
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 1000, iterations=self.iterations)
        require_between(0, 1, damping=self.damping)

    def detect(self, obs: Observation) -> Tensor:
        if not (self.kernel and obs.H.is_cpu):
            return self._plain(obs)
        compiled = partial(compiled_ep, levels=obs.levels.numpy(), iterations=self.iterations, damping=self.damping)
        return with_fallback(obs, compiled, self._plain)

    def _plain(self, obs: Observation) -> Tensor:
        room = max(1, _ENTRIES_AT_ONCE // (2 * obs.H.shape[2]) ** 2)
        channels = max(1, room // obs.y.shape[1])
        groups = zip(obs.H.split(channels), obs.y.split(channels), strict=True)
        return torch.cat(
            [torch.cat([self._iterate(replace(obs, H=H, y=part)) for part in y.split(room, 1)], 1) for H, y in groups]
        )

    def _iterate(self, obs: Observation) -> Tensor:
        gram, matched = real_normal_equations(obs)
        noise_var, levels = max(obs.noise_var / 2, LEAST_NOISE), obs.levels.double()
        gram, matched = loaded(gram, 0)[:, None] / noise_var, matched / noise_var
        precision, shift = torch.full_like(matched, 2), torch.zeros_like(matched)
        for _ in range(self.iterations):
            covariance = torch.linalg.inv(gram + torch.diag_embed(precision))
            mean, variance = (covariance @ (matched + shift)[..., None])[..., 0], covariance.diagonal(dim1=-2, dim2=-1)
            t = variance / (1 - precision * variance).clamp_min(LEAST_VARIANCE_RATIO / 2)
            r = mean + t * (precision * mean - shift)
            m, u = posterior(r, t, levels)
            u = torch.maximum(u, LEAST_VARIANCE_RATIO * t)
            share = (1 - self.damping) * (u < t).double()
            precision, shift = precision.lerp(1 / u - 1 / t, share), shift.lerp(m / u - r / t, share)
        return complex_vector(r)

    def multiplications(self, scenario: Scenario) -> float:
        users = 2 * scenario.tx
        return gram_multiplications(scenario) + self.iterations * (users**3 // 3 + 3 * users**2 // 2)

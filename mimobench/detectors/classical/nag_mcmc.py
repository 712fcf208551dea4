"""NAG-MCMC."""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import (
    Outputs,
    gram_multiplications,
    in_pieces,
    loaded,
    needs_enough_antennas,
    normal_equations,
    slice_complex,
    triangle_multiplications,
)
from mimobench.detectors.classical.mmse import linear_probabilities
from mimobench.signal.llrs import llrs_from_probabilities
from mimobench.signal.real import nearest_index, real_vector

MOVES = 8
MOMENTUM = 0.9


class NAGMCMC(Detector):
    """Metropolis chains from the sliced LMMSE estimate. A step makes eight accelerated gradient moves from z = x,

        w = z + 0.9 p;   z' = w + H^H (y - Hw) / |H^H H|_F;   p = z' - z

    and proposes x' = slice(z + size M CN(0, I)), which it takes with probability exp(|y - Hx|^2 - |y - Hx'|^2).
    M is the Cholesky factor of (H^H H)^-1 with unit rows, or for a square H its inverse with unit columns, and
    size = `spread` max(half the level spacing, |y - Hx| / sqrt(Nr)) (Nt / 8)^(-1/3). The answer is the best
    candidate seen. For LLRs, a level weighs as its best candidate does, and the probabilities of `mmse` get the share
    exp(-`floor`) of the whole. With `revision=1`, which replays the results of release 0.2, each level has a
    probability of at least exp(-`floor`) instead.
    """

    card = Card(
        summary="Markov chain Monte Carlo whose proposals follow accelerated gradient descent",
        paper="Zhou et al. 2023",
        randomised=True,
        differences="The scale of the random walk is a parameter, and the LLRs are ours.",
    )
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {"spread": (0.15, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2)}

    chains: int = 16
    steps: int = 8
    spread: float = 1.0
    floor: float = 3.5
    revision: int = 2

    def __post_init__(self) -> None:
        require_between(1, 10_000, chains=self.chains, steps=self.steps)
        require_between(0, 60, spread=self.spread, floor=self.floor)
        require_between(1, 2, revision=self.revision)

    def decline(self, scenario: Scenario) -> str | None:
        return needs_enough_antennas(scenario)

    def detect(self, obs: Observation) -> Tensor:
        return self._run(obs, soft=False)[0]

    def detect_soft(self, obs: Observation) -> Tensor:
        costs = self._run(obs, soft=True)[1]
        weights = ((costs.amin(-1, keepdim=True) - costs) / max(obs.noise_var, 1e-12)).softmax(-1)
        if self.revision == 1:
            return llrs_from_probabilities(weights, math.exp(-self.floor))
        linear = linear_probabilities(obs).to(weights)
        return llrs_from_probabilities(weights.lerp(linear, math.exp(-self.floor)))

    def _run(self, obs: Observation, soft: bool) -> Outputs:
        # Drawn on the processor, so that a run on any device can be replayed on any other.
        generator = torch.Generator().manual_seed(obs.seed)
        return in_pieces(obs, lambda part: self._sample(part, generator, soft), 16 * self.chains * obs.H.shape[2])

    def _sample(self, obs: Observation, generator: torch.Generator, soft: bool) -> Outputs:
        """The best candidate, and the least cost seen with each level of each component."""
        H = obs.H
        levels = obs.levels
        rx, tx = obs.H.shape[1:]
        by_vector = (obs.y.shape[1], self.chains)
        gram, matched = normal_equations(obs)
        start = torch.linalg.solve(loaded(gram, obs.noise_var), matched.mT).mT
        covariance = torch.linalg.inv(loaded(gram, 0))
        shape = (
            covariance @ H.to(covariance.device).to(covariance.dtype).mH
            if rx == tx
            else torch.linalg.cholesky_ex(loaded(covariance, 0))[0]
        )
        shape = (shape / shape.norm(dim=1 if rx == tx else 2, keepdim=True)).nan_to_num()
        rate = 1 / gram.norm(dim=(1, 2), keepdim=True).clamp_min(1e-30)
        descent = torch.eye(tx, device=gram.device) - rate * gram.mT
        descent, pull, shape, start = (
            tensor.to(H.dtype).to(H.device) for tensor in (descent, rate * matched, shape, start)
        )
        y, pull, x = (
            tensor.repeat_interleave(self.chains, 1) for tensor in (obs.y, pull, slice_complex(start, levels))
        )

        def cost_of(candidates: Tensor) -> Tensor:
            return torch.view_as_real(torch.baddbmm(y, candidates, H.mT, alpha=-1)).square().sum((2, 3))[..., None]

        def note(candidates: Tensor, costs: Tensor) -> None:
            if soft:
                index = nearest_index(real_vector(candidates), levels).unflatten(1, by_vector).mT
                by_level.scatter_reduce_(3, index, costs.unflatten(1, by_vector).mT.expand(index.shape), "amin")

        best = x
        least = (cost := cost_of(x))
        by_level = cost.new_full((*obs.y.shape[:2], 2 * tx, len(levels) * soft), torch.inf)
        note(x, cost)
        for _ in range(self.steps):
            z = ahead = x
            for _ in range(MOVES):
                z, previous = torch.baddbmm(pull, ahead, descent), z
                ahead = torch.view_as_complex(torch.view_as_real(previous).lerp(torch.view_as_real(z), 1 + MOMENTUM))
            size = self.spread * (cost / rx).sqrt().clamp_min((levels[1] - levels[0]) / 2) * (tx / 8) ** (-1 / 3)
            proposal = slice_complex(
                z + size * (torch.randn(x.shape, dtype=torch.complex64, generator=generator).to(x) @ shape.mT), levels
            )
            note(proposal, new := cost_of(proposal))
            taken = torch.rand(cost.shape, generator=generator).to(cost) < (cost - new).exp()
            best = proposal.where(new < least, best)
            least = least.minimum(new)
            x = proposal.where(taken, x)
            cost = new.where(taken, cost)
        winner = least.unflatten(1, by_vector).argmin(2, keepdim=True)
        return best.unflatten(1, by_vector).take_along_dim(winner, 2)[:, :, 0], by_level

    def multiplications(self, scenario: Scenario) -> float:
        rx = scenario.rx
        tx = scenario.tx
        return gram_multiplications(scenario) + 4 * tx**3 + self.chains * self.steps * 4 * tx * ((MOVES + 1) * tx + rx)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario) + 4 * scenario.tx**3

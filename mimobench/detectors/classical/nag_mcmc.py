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
from mimobench.detectors.classical.nag_mcmc_kernel import Chains, compiled_chains
from mimobench.signal.llrs import llrs_from_probabilities
from mimobench.signal.real import nearest_index, real_vector

MOVES = 8
MOMENTUM = 0.9
_MOST_DRAWS = 1 << 25


def _prepared(obs: Observation) -> Outputs:
    """A gradient move is z @ descent + pull. Also the shape of the random walk, and where the chains start."""
    H = obs.H
    rx, tx = H.shape[1:]
    gram, matched = normal_equations(obs)
    start = torch.linalg.solve(loaded(gram, obs.noise_var), matched.mT).mT
    covariance = torch.linalg.inv(loaded(gram, 0))
    if rx == tx:
        shape = covariance @ H.to(covariance.device).to(covariance.dtype).mH
    else:
        shape = torch.linalg.cholesky_ex(loaded(covariance, 0))[0]
    shape = (shape / _norms(shape, 1 if rx == tx else 2)).nan_to_num()
    rate = 1 / _norms(gram, 1, 2).clamp_min(1e-30)
    descent = torch.eye(tx, device=gram.device) - rate * gram.mT
    descent, pull, shape, start = (part.to(H.dtype).to(H.device) for part in (descent, rate * matched, shape, start))
    return descent, pull, shape, slice_complex(start, obs.levels)


def _norms(values: Tensor, *axes: int) -> Tensor:
    """`norm` takes each complex entry's modulus first, which is many times slower."""
    return (values.real.square() + values.imag.square()).sum(axes, keepdim=True).sqrt()


def _moved(x: Tensor, descent: Tensor, pull: Tensor) -> Tensor:
    z = ahead = x
    for _ in range(MOVES):
        z, previous = torch.baddbmm(pull, ahead, descent), z
        ahead = torch.view_as_complex(torch.view_as_real(previous).lerp(torch.view_as_real(z), 1 + MOMENTUM))
    return z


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
    kernel: bool = True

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
        # The kernel is given all its draws at once.
        few_draws = self.steps * self.chains * obs.y[..., 0].numel() * obs.H.shape[2] <= _MOST_DRAWS
        if self.kernel and few_draws and obs.H.is_cpu and obs.H.dtype == torch.complex64:
            return self._compiled(obs, generator, soft)
        return self._plain(obs, generator, soft)

    def _compiled(self, obs: Observation, generator: torch.Generator, soft: bool) -> Outputs:
        """It makes the same draws as the plain form. The moves are linear, so they are applied to a basis, once."""
        descent, pull, shape, start = _prepared(obs)
        channels, vectors, tx = start.shape
        basis = torch.cat([torch.eye(tx).to(pull).expand_as(descent), torch.zeros_like(pull)], 1)
        moved = _moved(basis, descent, torch.cat([torch.zeros_like(descent), pull], 1))
        normals = torch.empty(self.steps, channels, vectors, self.chains, tx, dtype=torch.complex64)
        uniforms = torch.empty(normals.shape[:-1])
        for step in range(self.steps):
            torch.randn(normals.shape[1:], generator=generator, out=normals[step])
            torch.rand(uniforms.shape[1:], generator=generator, out=uniforms[step])
        parts = (obs.H, moved[:, :tx].mT, shape, obs.y.to(obs.H), moved[:, tx:], start, normals, -uniforms.log())
        chains = Chains(*(part.resolve_conj().contiguous().numpy() for part in parts))
        outputs = compiled_chains(chains, obs.levels.float().numpy(), self.spread * (tx / 8) ** (-1 / 3), soft)
        return tuple(map(torch.from_numpy, outputs))

    def _plain(self, obs: Observation, generator: torch.Generator, soft: bool) -> Outputs:
        H = obs.H
        levels = obs.levels
        rx, tx = obs.H.shape[1:]
        by_vector = (obs.y.shape[1], self.chains)
        descent, pull, shape, start = _prepared(obs)
        y, pull, x = (tensor.repeat_interleave(self.chains, 1) for tensor in (obs.y, pull, start))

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
            z = _moved(x, descent, pull)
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

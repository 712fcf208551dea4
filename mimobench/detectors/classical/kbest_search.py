"""Breadth-first search of the tree, which K-best and List-EP share: compiled, and in the plain form that defines it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mimobench.contract.devices import widened
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import (
    Outputs,
    eliminate,
    gram_multiplications,
    in_double,
    in_pieces,
    real_normal_equations,
    symmetric_inverse,
    with_fallback,
)
from mimobench.detectors.classical.kbest_kernel import Counted, SearchPlan, compiled_kbest
from mimobench.detectors.classical.priors import branch_costs, sites_at_prior
from mimobench.detectors.classical.tree import least_loads
from mimobench.signal.qam import Qam
from mimobench.signal.real import nearest_index

_LEAST_NOISE = 3e-8


class Searched(NamedTuple):
    best: Tensor  # (C, V, K): the cheapest path
    probabilities: Tensor  # (C, V, K, levels), among the paths that are counted


def search(obs: Observation, plan: SearchPlan, kernel: bool) -> Searched:
    if obs.prior is not None:
        return guided_search(obs, plan, kernel, lambda part: torch.stack(sites_at_prior(part, for_search=True), 2))
    qam = Qam(len(obs.constellation))
    size = 2 * obs.H.shape[2]
    compiled = partial(compiled_kbest, noise_var=obs.noise_var, qam=qam, plan=plan)
    plain = partial(in_pieces, method=partial(plain_search, plan=plan), entries=size * plan.keep)
    return Searched(*with_fallback(obs, kernel, compiled, plain))


def guided_search(obs: Observation, plan: SearchPlan, kernel: bool, guide: Callable[[Observation], Tensor]) -> Searched:
    """The same with the priors (C, V, 2, K) that `guide` gives: a load and a shift in place of the MMSE load.

    They only steer the search. `obs.prior` changes what is sought: each branch costs -noise_var log P of its level.
    """

    def compiled(H: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        costs = None if obs.prior is None else obs.noise_var * branch_costs(obs).numpy(force=True)
        loads_and_shifts = guide(obs).numpy(force=True)
        return compiled_kbest(H, y, obs.noise_var, Qam(len(obs.constellation)), plan, loads_and_shifts, costs)

    def plain(part: Observation) -> Outputs:
        outputs = plain_search(part._one_vector_a_channel(), plan, widened(guide(part)).flatten(0, 1))
        return tuple(output[:, 0].unflatten(0, part.y.shape[:2]) for output in outputs)

    size = 2 * obs.H.shape[2]
    in_bounded_memory = partial(in_pieces, method=plain, entries=size * (size + plan.keep))
    return Searched(*with_fallback(obs, kernel, compiled, in_bounded_memory))


def plain_search(obs: Observation, plan: SearchPlan, priors: Tensor | None = None) -> Outputs:
    """With `priors` (C, 2, K), a load and a shift for each component, every channel has one vector."""
    gram, matched = real_normal_equations(obs)
    levels = in_double(obs).levels
    # Weights rest on the loads, so they assume no less noise than the least load stands for.
    noise_var = max(obs.noise_var, _LEAST_NOISE)
    loads = gram.new_tensor(least_loads(gram.diagonal(dim1=1, dim2=2).numpy(force=True)))
    loads = loads.clamp_min(obs.noise_var) if priors is None else loads.maximum(priors[:, 0])
    shifts = torch.zeros_like(loads) if priors is None else priors[:, 1]
    covariance = symmetric_inverse(gram + loads.diag_embed())
    means = (matched + shifts[:, None]) @ covariance
    penalties = (2 * shifts[..., None] * levels - loads[..., None] * levels**2)[:, None]
    if obs.prior is not None:
        penalties = penalties + noise_var * branch_costs(obs)
    root_variances = covariance.diagonal(dim1=1, dim2=2)[:, None, :, None]
    root_logits = -((levels - means[..., None]) ** 2 / root_variances + penalties) / noise_var
    # With each level's costs taken relative to the root's, paths of different lengths compare.
    penalties = penalties + noise_var * (root_logits.logsumexp(3, keepdim=True) - root_variances.log() / 2)
    weights = _PathWeights(root_logits.softmax(3), levels, noise_var)
    paths = means[:, :, None]
    spent = gram.new_zeros(*matched.shape[:2], 1)
    for user, variance, influence in eliminate(covariance):
        user_axis = user[:, None, None, None]
        variance = variance[:, None, None, None]
        errors = levels - paths.take_along_dim(user_axis, 3)
        step = errors**2 / variance + noise_var * variance.log() / 2 + penalties.take_along_dim(user_axis, 2)
        costs = (spent[..., None] + step).flatten(2)
        spent, kept = costs.topk(min(plan.keep, costs.shape[2]), largest=False)
        if plan.counted is Counted.ALL_PATHS:
            weights.add_pruned(paths, user, costs.scatter(2, kept, torch.inf).view_as(step))
        parents = paths.take_along_dim(kept[..., None] // len(levels), 2)
        paths = parents + errors.flatten(2).gather(2, kept)[..., None] * influence[:, None, None]
    if plan.counted is Counted.NOTHING:
        return paths[:, :, 0], matched.new_zeros(*matched.shape, 0)
    return paths[:, :, 0], weights.probabilities(paths, spent, plan.doubt)


class _PathWeights:
    """A running sum of exp(-cost / noise_var) over paths, for each component and level.

    A path that has not reached a component spreads its weight there as `guesses` (C, V, K, levels) do.
    """

    def __init__(self, guesses: Tensor, levels: Tensor, noise_var: float) -> None:
        self._guesses = guesses
        self._levels = levels
        self._noise_var = noise_var
        self._sums = torch.zeros_like(guesses)
        # The sums are relative to the weight of this cost, so that none overflows.
        self._least = guesses.new_full(guesses.shape[:2], 1e300)
        self._decided = torch.zeros_like(guesses[:, :1, :, :1], dtype=torch.bool)

    def add_pruned(self, parents: Tensor, user: Tensor, costs: Tensor) -> None:
        """Add the children (C, V, parents, levels) of these costs, which decide the component `user` (C)."""
        weights = self._weights(costs.flatten(2)).view_as(costs)
        guessed = weights.sum((2, 3), keepdim=True) * self._guesses
        sums = self._by_level(parents, weights.sum(3)).where(self._decided, guessed)
        channels = torch.arange(len(user), device=user.device)
        sums[channels, :, user] = weights.sum(2)
        self._sums += sums
        self._decided[channels, :, user] = True

    def probabilities(self, leaves: Tensor, costs: Tensor, doubt: float) -> Tensor:
        sums = self._by_level(leaves, self._weights(costs)) + self._sums
        return (sums / sums.sum(3, keepdim=True)).lerp(self._guesses, doubt)

    def _weights(self, costs: Tensor) -> Tensor:
        least = self._least.minimum(costs.amin(2))
        self._sums *= ((least - self._least) / self._noise_var).exp()[..., None, None]
        self._least = least
        return ((least[..., None] - costs) / self._noise_var).exp()

    def _by_level(self, paths: Tensor, weights: Tensor) -> Tensor:
        places = nearest_index(paths, self._levels).mT
        return torch.zeros_like(self._sums).scatter_add_(3, places, weights[:, :, None].expand(places.shape))


def kbest_multiplications(scenario: Scenario, k: int) -> int:
    users = 2 * scenario.tx
    side = len(scenario.levels)
    walk = sum(min(k, side**level) * (2 * side + users - level) for level in range(users))
    return gram_multiplications(scenario) + 2 * users**3 // 3 + users**2 + walk

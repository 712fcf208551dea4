"""K-best search."""

import math
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from mimobench.detectors.classical.common import (
    Outputs,
    eliminate,
    gram_multiplications,
    in_double,
    in_pieces,
    real_normal_equations,
    with_fallback,
)
from mimobench.detectors.classical.kbest_kernel import compiled_kbest
from mimobench.detectors.classical.tree import least_loads
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario, require_between
from mimobench.signal.llrs import llrs_from_probabilities
from mimobench.signal.qam import Qam
from mimobench.signal.real import complex_vector, nearest_index

_UNOPPOSED_LLR = 4.5


def search(obs: Observation, k: int, soft: bool, kernel: bool) -> Outputs:
    """The best path (C, V, K), and with `soft` each level's probability (C, V, K, levels) among the survivors."""
    qam = Qam(len(obs.constellation))
    compiled = partial(compiled_kbest, noise_var=obs.noise_var, qam=qam, keep=k, soft=soft)
    plain = partial(in_pieces, method=partial(plain_search, k=k, soft=soft), entries=2 * obs.H.shape[2] * k)
    return with_fallback(obs, kernel, compiled, plain)


def plain_search(obs: Observation, k: int, soft: bool, priors: Tensor | None = None) -> Outputs:
    """With `priors` (C, 2, K), a load and a shift for each component, every channel has one vector."""
    (gram, matched), levels = real_normal_equations(obs), in_double(obs).levels
    loads = gram.new_tensor(np.array([least_loads(matrix) for matrix in gram.numpy(force=True)]))
    loads, shifts = (
        (loads.clamp_min(obs.noise_var), 0 * loads) if priors is None else (loads.maximum(priors[:, 0]), priors[:, 1])
    )
    covariance = torch.linalg.inv(gram + loads.diag_embed())
    paths, spent = ((matched + shifts[:, None]) @ covariance)[:, :, None], gram.new_zeros(*matched.shape[:2], 1)
    for user, variance, influence in eliminate(covariance):
        errors = levels - paths.take_along_dim(user[:, None, None, None], 3)
        lam, g = (values.gather(1, user[:, None])[..., None, None] for values in (loads, shifts))
        penalties = lam * (levels[-1] ** 2 - levels**2) + 2 * g * levels
        costs = (spent[..., None] + errors**2 / variance[:, None, None, None] + penalties).flatten(2)
        spent, kept = costs.topk(min(k, costs.shape[2]), largest=False)
        parents = paths.take_along_dim(kept[..., None] // len(levels), 2)
        paths = parents + errors.flatten(2).gather(2, kept)[..., None] * influence[:, None, None]
    shares = matched.new_zeros(*matched.shape, len(levels) * soft)
    if soft:
        weights = ((spent[..., :1] - spent) / max(obs.noise_var, 1e-30)).softmax(2)
        shares.scatter_add_(
            3, nearest_index(paths, levels).mT, weights[:, :, None].expand(-1, -1, matched.shape[2], -1)
        )
    return paths[:, :, 0], shares


def kbest_multiplications(scenario: Scenario, k: int) -> int:
    users, side = 2 * scenario.tx, len(scenario.levels)
    walk = sum(min(k, side**level) * (2 * side + users - level) for level in range(users))
    return gram_multiplications(scenario) + 2 * users**3 // 3 + users**2 + walk


class KBest(Detector):
    """Decide the K real components in V-BLAST's order for P = (H'H + noise_var I)^-1, keeping the k cheapest paths.

    With m a path's current MMSE estimate, a level costs (x - m)^2 / P_kk + noise_var (a^2 - x^2), a being the outer
    level. The second term takes the regularisation out again, so that whole paths are ranked by |y - Hx|^2.

    For LLRs the survivors weigh exp(-cost / noise_var). Most bits have no survivor that disagrees, so each level
    counts with a probability of at least exp(-`floor`). The LLRs are then scaled so that such a bit's is about 4.5,
    and so a deeper floor means more doubt where the survivors disagree.
    """

    card = Card(
        summary="Breadth-first tree search on the real model, MMSE-ordered",
        paper="Guo and Nilsson 2006",
        differences="Paths are ordered by the MMSE metric. A level that no survivor has gets a floor, not a fixed LLR.",
    )
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {"floor": (4.5, 7.0, 11.0, 16.0)}

    k: int = 64
    floor: float = 4.5
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 65_536, k=self.k)
        require_between(1, 60, floor=self.floor)

    def detect(self, obs: Observation) -> Tensor:
        return complex_vector(search(obs, self.k, False, self.kernel)[0])

    def detect_soft(self, obs: Observation) -> Tensor:
        shares = search(obs, self.k, True, self.kernel)[1]
        return _UNOPPOSED_LLR / self.floor * llrs_from_probabilities(shares, math.exp(-self.floor))

    def multiplications(self, scenario: Scenario) -> float:
        return kbest_multiplications(scenario, self.k)

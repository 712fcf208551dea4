"""K-best search."""

import numpy as np
import torch
from torch import Tensor

from mimobench.detectors.classical.common import channel_trees, eliminate, gram_multiplications, real_normal_equations
from mimobench.detectors.classical.kbest_kernel import best_of_k
from mimobench.detectors.classical.tree import least_loads
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario, require_between
from mimobench.signal.real import complex_vector


class KBest(Detector):
    """Decide the K real components in V-BLAST's order for P = (H'H + noise_var I)^-1, keeping the k cheapest paths.

    With m a path's current MMSE estimate, a level costs (x - m)^2 / P_kk + noise_var (a^2 - x^2), a being the outer
    level. The second term takes the regularisation out again, so that whole paths are ranked by |y - Hx|^2.
    """

    card = Card(
        summary="Breadth-first tree search on the real model, MMSE-ordered",
        paper="Guo and Nilsson 2006",
    )

    k: int = 64
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 65_536, k=self.k)

    def detect(self, obs: Observation) -> Tensor:
        if self.kernel and obs.H.is_cpu:
            leaves = [
                best_of_k(channel.tree, matched @ channel.covariance, self.k) * channel.spacing
                for channel, matched in channel_trees(obs)
            ]
            return complex_vector(torch.from_numpy(np.stack(leaves)))
        channels, levels = zip(*real_normal_equations(obs), strict=True), obs.levels.double()
        return complex_vector(torch.stack([self._plain(*channel, obs.noise_var, levels) for channel in channels]))

    def _plain(self, gram: Tensor, matched: Tensor, noise_var: float, levels: Tensor) -> Tensor:
        loads = gram.new_tensor(np.maximum(least_loads(gram.cpu().numpy()), noise_var))
        covariance = torch.linalg.inv(gram + loads.diag())
        paths, spent = (matched @ covariance)[:, None], gram.new_zeros(len(matched), 1)
        for user, variance, influence in eliminate(covariance[None]):
            errors = levels - paths[..., user]
            costs = (spent[..., None] + errors**2 / variance + loads[user] * (levels[-1] ** 2 - levels**2)).flatten(1)
            spent, kept = costs.topk(min(self.k, costs.shape[1]), largest=False)
            parents = paths.take_along_dim(kept[..., None] // len(levels), 1)
            paths = parents + errors.flatten(1).gather(1, kept)[..., None] * influence
        return paths[:, 0]

    def multiplications(self, scenario: Scenario) -> float:
        users, side = 2 * scenario.tx, len(scenario.levels)
        search = sum(min(self.k, side**level) * (2 * side + users - level) for level in range(users))
        return gram_multiplications(scenario) + 2 * users**3 // 3 + users**2 + search

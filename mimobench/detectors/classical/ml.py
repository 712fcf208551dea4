"""Exact maximum likelihood, by sphere decoding."""

import math
from typing import ClassVar

import numpy as np
import torch

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, Search, require_between
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical import ml_kernel as sphere
from mimobench.detectors.classical.ep import EP
from mimobench.detectors.classical.kbest_kernel import best_of_k
from mimobench.detectors.classical.tree import ChannelTree, Tree, fit_loads, grow, loaded_inverse, new_tree
from mimobench.kernels.simd import aligned_zeros
from mimobench.signal.real import complex_vector, nearest_index, real_vector

# Each stage: the width of a K-best search for a better start, then the nodes that a new tree gets. Most searches
# end in the first, which skips the look-ahead bounds because setting them up costs more than they save.
_STAGES = ((0, 60_000), (256, 1_000_000), (2048, 10_000_000), (16_384, np.inf))
_NODES_BETWEEN_SIGNALS = 1 << 20
_LOAD_HEAT, _ORDER_HEAT = 1.3, 10.0  # in units of the noise; tuned on training draws
# Relative to a column's power. Past this, large loads would feed the estimate that made them large.
_MOST_NOISE = 0.15
# The tree is in single precision, so the sphere is a little wider than the best leaf needs.
_RELATIVE_SLACK = 1e-4
_MEAN_ERROR = 2e-5
_NO_LOOKAHEAD = aligned_zeros(0, 2, 0)


class SphereDecoder(Detector):
    """The x that minimises |y - Hx|^2.

    EP gives a first answer, and a depth-first search proves that nothing beats it or finds what does. A vector is
    certified if its search ends within `nodes`; otherwise the answer is the best one seen. The noise variance only
    guides the search. `tree` and `ml_kernel` describe the bounds.
    """

    card = Card(
        summary="Exact maximum likelihood: a sphere decoder that certifies each answer, within a node budget",
        differences="It minimises the squared residual for the channel that it is given, so under CSI error or "
        "noise that is not Gaussian it is least squares, and not ML.",
    )

    kernel: ClassVar[bool] = True  # it has no other form

    nodes: int = 200_000_000

    def __post_init__(self) -> None:
        require_between(1, 1e15, nodes=self.nodes)

    def detect(self, obs: Observation) -> Search:
        levels = obs.levels
        first = EP()
        best = nearest_index(real_vector(first.detect(obs)).cpu(), levels.cpu()).numpy() - (len(levels) - 1) / 2
        certified = np.zeros(best.shape[:2], bool)
        scenario = Scenario(rx=obs.H.shape[1], tx=obs.H.shape[2], qam=len(obs.constellation))
        work = certified.size * (first.multiplications(scenario) + best.shape[2] ** 3 / 2)
        for index, (H, y) in enumerate(zip(obs.H.numpy(force=True), obs.y.numpy(force=True), strict=True)):
            channel = ChannelTree(H.astype(np.complex128, order="C"), obs.noise_var, len(levels))
            matched = channel.matched(y)
            for vector, start in enumerate(best[index]):
                problem = _Problem(channel, matched[vector], start)
                certified[index, vector] = problem.solve(self.nodes)
                work += problem.multiplications
        return Search(complex_vector(torch.from_numpy(best * channel.spacing)), certified, work)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return EP().channel_multiplications(scenario) + (2 * scenario.tx) ** 3 / 2


class _Problem:
    """One vector's search. `best` is improved in place."""

    def __init__(self, channel: ChannelTree, matched: np.ndarray, best: np.ndarray) -> None:
        self.channel = channel
        self.matched = matched
        self.best = best
        self.mmse = channel.covariance @ matched
        self.multiplications = 0.0

    def solve(self, budget: float) -> bool:
        for stage, (keep, nodes) in enumerate(_STAGES):
            if keep:
                self._try_k_best(keep)
            tree, mean = self._tree(sweeps=6 if stage else 1)
            walk = sphere.new_walk(tree, sphere.lookahead_weights(tree) if stage else _NO_LOOKAHEAD)
            walk.means[0, : len(mean)] = mean[tree.order]
            finished = self._walk(tree, walk, mean, min(nodes, budget))
            budget -= walk.counts[1]
            self.multiplications += walk.counts[2]
            if finished or budget <= 0 or (stage and self._hopeless(budget)):
                return finished
        return False

    def _hopeless(self, budget: float) -> bool:
        """Nothing pins the components beyond the channel's rank, so the search would have to enumerate them."""
        gram = self.channel.gram
        free = len(gram) - np.linalg.matrix_rank(gram, hermitian=True)
        return bool(free * math.log(self.channel.side) > math.log(budget))

    def _metric(self, x: np.ndarray) -> float:
        return x @ (self.channel.gram @ x - 2 * self.matched)

    def _try_k_best(self, keep: int) -> None:
        found = best_of_k(self.channel.tree, self.mmse, keep)
        self.multiplications += keep * len(found) * (len(found) / 2 + 2 * self.channel.side)
        if self._metric(found) < self._metric(self.best):
            self.best[:] = found

    def _tree(self, sweeps: int) -> tuple[Tree, np.ndarray]:
        channel = self.channel
        size = len(self.best)
        covariance = channel.covariance.copy()
        mean = self.mmse.copy()
        loads = channel.loads.copy()
        for _ in range(sweeps):
            # The best leaf's mean cost for a level, less its penalties, stands for the noise.
            offset = self.best - mean
            noise = (offset @ channel.gram @ offset + loads @ offset**2) / size
            noise = max(min(noise, _MOST_NOISE * channel.gram.trace() / size), 1e-30)
            fit_loads(covariance, mean, loads, channel.least, (channel.side - 1) / 2, _LOAD_HEAT * noise)
        # Inverted anew, so that the certificate does not rest on a long chain of updates.
        covariance = loaded_inverse(channel.gram, loads)
        mean = covariance @ self.matched
        tree = new_tree(size, channel.side)
        grow(tree, covariance, loads, mean, self.best, _ORDER_HEAT * noise)
        self.multiplications += (sweeps / 2 + 2 / 3) * size**3
        return tree, mean

    def _walk(self, tree: Tree, walk: sphere.Walk, mean: np.ndarray, nodes: float) -> bool:
        rounding = _MEAN_ERROR * np.sqrt(tree.precision.sum())
        while walk.counts[1] < nodes:
            radius = (np.sqrt(sphere.path_cost(tree, mean, self.best) * (1 + _RELATIVE_SLACK)) + rounding) ** 2
            allowed = int(min(nodes - walk.counts[1], _NODES_BETWEEN_SIGNALS))
            if (
                sphere.search(tree, walk, radius, allowed, self.channel.gram, self.matched, self.best)
                == sphere.EXHAUSTED
            ):
                return True
        return False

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
from mimobench.detectors.classical.ml_start_kernel import Channels, new_start, start_searches
from mimobench.detectors.classical.tree import (
    LOAD_HEAT,
    MOST_NOISE,
    ORDER_HEAT,
    ChannelTree,
    Tree,
    fit_loads,
    grow,
    least_loads,
    loaded_inverse,
    new_tree,
)
from mimobench.signal.qam import Qam
from mimobench.signal.real import complex_vector, nearest_index, real_vector

# Each stage: the width of a K-best search for a better start, then the nodes that a new tree gets. Most searches
# end in the first, which skips the look-ahead bounds because setting them up costs more than they save.
_STAGES = ((0, 60_000), (256, 1_000_000), (2048, 10_000_000), (16_384, np.inf))
_NODES_BETWEEN_SIGNALS = 1 << 20
_VECTORS_BETWEEN_SIGNALS = 64
_MOST_INFLATION = 1e3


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
        scenario = Scenario(rx=obs.H.shape[1], tx=obs.H.shape[2], qam=len(obs.constellation))
        H = obs.H.numpy(force=True)
        y = obs.y.numpy(force=True)
        counts = _first_stage(H, y, obs.noise_var, Qam(scenario.qam), min(_STAGES[0][1], self.nodes), best)
        certified = counts[..., 0] > 0
        started = certified | (counts[..., 1] > 0)
        size = best.shape[2]
        work = certified.size * (first.multiplications(scenario) + size**3 / 2)
        work += started.sum() * _tree_multiplications(size, sweeps=1) + counts[..., 2].sum()
        unfinished = ~certified & (counts[..., 1] < self.nodes)
        for index in np.flatnonzero(unfinished.any(1)):
            channel = ChannelTree(H[index].astype(np.complex128, order="C"), obs.noise_var, len(levels))
            matched = channel.matched(y[index])
            for vector in np.flatnonzero(unfinished[index]):
                problem = _Problem(channel, matched[vector], best[index, vector])
                budget = self.nodes - counts[index, vector, 1]
                certified[index, vector] = problem.solve(budget, first_stage=int(started[index, vector]))
                work += problem.multiplications
        return Search(complex_vector(torch.from_numpy(best * Qam(scenario.qam).spacing)), certified, float(work))

    def channel_multiplications(self, scenario: Scenario) -> float:
        return EP().channel_multiplications(scenario) + (2 * scenario.tx) ** 3 / 2


def _tree_multiplications(size: int, sweeps: int) -> float:
    return (sweeps / 2 + 2 / 3) * size**3


def _first_stage(H: np.ndarray, y: np.ndarray, noise_var: float, qam: Qam, nodes: int, best: np.ndarray) -> np.ndarray:
    """The counts of `start_searches`. They stay zero on a channel that single precision does not suit."""
    counts = np.zeros((*best.shape[:2], 3), np.int64)
    start = new_start(best.shape[2], qam.side)
    step = max(1, _VECTORS_BETWEEN_SIGNALS // y.shape[1])
    for first in range(0, len(H), step):
        chosen = np.arange(first, min(first + step, len(H)))
        channels, sound = _channels(H[chosen].astype(np.complex128), y[chosen], noise_var, qam)
        if not sound.all():
            chosen = chosen[sound]
            channels = Channels(*(part[sound] for part in channels))
        improved = best[chosen]
        counted = counts[chosen]
        start_searches(start, channels, int(nodes), improved, counted)
        best[chosen] = improved
        counts[chosen] = counted
    return counts


def _channels(H: np.ndarray, y: np.ndarray, noise_var: float, qam: Qam) -> tuple[Channels, np.ndarray]:
    """What their vectors share, and whether each is well enough conditioned."""
    conjugate = H.conj()
    gram = conjugate.mT @ H
    powers = gram.diagonal(axis1=1, axis2=2).real
    least = least_loads(powers)
    loads = np.maximum(least, noise_var)
    loaded = torch.from_numpy(gram).to(torch.complex64)
    loaded.diagonal(dim1=1, dim2=2).add_(torch.from_numpy(loads))
    factor, failed = torch.linalg.cholesky_ex(loaded)
    factor[failed > 0] = torch.eye(H.shape[2], dtype=factor.dtype)
    covariance = torch.cholesky_inverse(factor).contiguous().numpy()
    matched = y @ conjugate / qam.spacing
    with np.errstate(all="ignore"):
        inflation = covariance.diagonal(axis1=1, axis2=2).real * (powers + loads)
        mmse = matched.astype(np.complex64) @ covariance.mT
    matched, mmse = (np.concatenate([values.real, values.imag], 2) for values in (matched, mmse))
    sound = ((inflation > 0.5) & (inflation < _MOST_INFLATION)).all(1) & (failed == 0).numpy()
    return Channels(gram, covariance, np.tile(least, 2), np.tile(loads, 2), matched, mmse), sound


class _Problem:
    """One vector's search. `best` is improved in place."""

    def __init__(self, channel: ChannelTree, matched: np.ndarray, best: np.ndarray) -> None:
        self.channel = channel
        self.matched = matched
        self.best = best
        self.mmse = channel.covariance @ matched
        self.multiplications = 0.0

    def solve(self, budget: float, first_stage: int = 0) -> bool:
        for stage, (keep, nodes) in enumerate(_STAGES[first_stage:], first_stage):
            if keep:
                self._try_k_best(keep)
            tree, mean = self._tree(sweeps=6 if stage else 1)
            walk = sphere.new_walk(tree, looks_ahead=stage > 0)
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
            noise = max(min(noise, MOST_NOISE * channel.gram.trace() / size), 1e-30)
            fit_loads(covariance, mean, loads, channel.least, (channel.side - 1) / 2, LOAD_HEAT * noise)
        # Inverted anew, so that the certificate does not rest on a long chain of updates.
        covariance = loaded_inverse(channel.gram, loads)
        mean = covariance @ self.matched
        tree = new_tree(size, channel.side)
        grow(tree, covariance, loads, mean, self.best, ORDER_HEAT * noise)
        self.multiplications += _tree_multiplications(size, sweeps)
        return tree, mean

    def _walk(self, tree: Tree, walk: sphere.Walk, mean: np.ndarray, nodes: float) -> bool:
        while walk.counts[1] < nodes:
            until = int(min(nodes, walk.counts[1] + _NODES_BETWEEN_SIGNALS))
            if sphere.search(tree, walk, mean, until, self.channel.gram, self.matched, self.best):
                return True
        return False

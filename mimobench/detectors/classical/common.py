"""Pieces that several classical detectors share."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from mimobench.detectors.classical.tree import TIE_BREAK, ChannelTree
from mimobench.plugins.contract import Observation, Scenario
from mimobench.signal.real import nearest_index, real_matrix, real_vector

TINY = 1e-9


def real_problem(obs: Observation) -> tuple[Tensor, Tensor, float]:
    """H (C, N, K), y (C, V, N) and the noise variance of a real component, which is kept above zero."""
    return real_matrix(obs.H), real_vector(obs.y), max(obs.noise_var / 2, TINY)


def normal_equations(obs: Observation) -> tuple[Tensor, Tensor]:
    """H^H H (C, Nt, Nt) and H^H y (C, V, Nt), in double precision."""
    H = obs.H.to(torch.complex128)
    return H.mH @ H, obs.y.to(torch.complex128) @ H.conj()


def real_normal_equations(obs: Observation) -> tuple[Tensor, Tensor]:
    gram, matched = normal_equations(obs)
    return real_matrix(gram), real_vector(matched)


def channel_trees(obs: Observation) -> Iterator[tuple[ChannelTree, np.ndarray]]:
    """Each channel's tree, with H'y for its vectors."""
    side = math.isqrt(len(obs.constellation))
    for H, y in zip(obs.H.numpy(force=True), obs.y.numpy(force=True), strict=True):
        channel = ChannelTree(H.astype(np.complex128, order="C"), obs.noise_var, side)
        yield channel, channel.matched(y)


def loaded(gram: Tensor, load: float) -> Tensor:
    """gram + load I, with the least load that keeps a singular matrix invertible."""
    power = gram.diagonal(dim1=-2, dim2=-1).real
    return gram + torch.diag_embed((1e-12 * power + 1e-30).clamp_min(load))


def eliminate(covariance: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """V-BLAST's order. Yields the next user (C), its variance (C), and how its error moves every estimate (C, K)."""
    undecided = torch.ones(covariance.shape[:2], dtype=torch.bool, device=covariance.device)
    handicap = 1 + TIE_BREAK * torch.arange(covariance.shape[1], dtype=torch.float64, device=covariance.device)
    for _ in range(covariance.shape[1]):
        variances = covariance.diagonal(dim1=1, dim2=2).real
        user = (variances * handicap).where(undecided, torch.inf).argmin(1)
        variance = variances.gather(1, user[:, None])[:, 0].clamp_min(1e-30)
        column = covariance.take_along_dim(user[:, None, None], 2)[..., 0] * undecided
        influence = column / variance[:, None]
        yield user, variance, influence
        covariance = torch.addcmul(covariance, influence[:, :, None], column[:, None].conj(), value=-1)
        undecided.scatter_(1, user[:, None], False)


def with_fallback(
    obs: Observation, compiled: Callable[..., tuple[np.ndarray, np.ndarray]], plain: Callable[[Observation], Tensor]
) -> Tensor:
    """Run a single-precision kernel, and redo in double precision the vectors that it marks as ill-conditioned."""
    arrays = [tensor.to(torch.complex64).resolve_conj().contiguous().numpy() for tensor in (obs.H, obs.y)]
    estimates, doubtful = map(torch.from_numpy, compiled(*arrays, obs.noise_var))
    if doubtful.any():
        channels = doubtful.any(1)
        exact = plain(replace(obs, H=obs.H[channels], y=obs.y[channels]))
        estimates[doubtful] = exact[doubtful[channels]].to(estimates.dtype)
    return estimates


def slice_complex(values: Tensor, levels: Tensor) -> Tensor:
    levels = levels.to(values.real.dtype)
    return torch.complex(levels[nearest_index(values.real, levels)], levels[nearest_index(values.imag, levels)])


def needs_enough_antennas(scenario: Scenario) -> str | None:
    if scenario.tx > scenario.rx:
        return f"it needs at least as many antennas as users, and the data have {scenario.rx} for {scenario.tx}"
    return None


def gram_multiplications(scenario: Scenario) -> int:
    """One triangle of H^H H, and H^H y. A complex multiplication counts as four."""
    return 2 * scenario.rx * scenario.tx * (scenario.tx + 1) + 4 * scenario.rx * scenario.tx

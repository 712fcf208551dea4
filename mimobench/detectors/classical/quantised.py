"""What a coarse ADC says of the signal ahead of it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from mimobench.contract.observation import Observation
from mimobench.detectors.classical.sites import Gaussian
from mimobench.signal.real import real_vector

# An edge this many standard deviations beyond the other edge, or beyond the mean, is as good as infinite.
_FAR = 30.0


class Evidence(NamedTuple):
    """The slope of an observation's log-likelihood at the signal's mean, and the negative of its curvature."""

    slope: Tensor
    curvature: Tensor


def real_thresholds(adc: Tensor) -> Tensor:
    """(C, N, thresholds), for the antennas of the real form."""
    return adc.repeat(1, 2, 1)


def bin_indices(obs: Observation) -> Tensor:
    """(C, V, N): how many thresholds lie below each real part of y."""
    assert obs.adc is not None
    return torch.searchsorted(real_thresholds(obs.adc), real_vector(obs.y).mT.contiguous()).mT


class Likelihood:
    """Of the noiseless signal z = Hx at each real antenna. With no ADC, that of Gaussian noise."""

    def __init__(self, obs: Observation, noise: float) -> None:
        """`noise` is the variance of a real component."""
        self._noise = noise
        self._y = real_vector(obs.y)
        self._edges = None
        if obs.adc is not None:
            edges = torch.nn.functional.pad(real_thresholds(obs.adc), (1, 1), value=math.inf)
            edges[..., 0] = -math.inf
            bins = bin_indices(obs).mT
            self._edges = edges.gather(2, bins).mT, edges.gather(2, bins + 1).mT

    def evidence(self, signal: Gaussian) -> Evidence:
        """For a bin [l, u], with t^2 the variance of signal and noise, a = (l - mean) / t and c = (u - mean) / t:

        Z = Phi(c) - Phi(a);   slope = (phi(a) - phi(c)) / (Z t)
        curvature = slope^2 - (a phi(a) - c phi(c)) / (Z t^2)
        """
        variance = signal.variance + self._noise
        if self._edges is None:
            return Evidence((self._y - signal.mean) / variance, 1 / variance)
        spread = variance.sqrt()
        low, high = ((edge - signal.mean) / spread for edge in self._edges)
        # Mirrored where need be so that the bin lies mostly below the mean, where log Phi keeps its digits.
        mirrored = low > -high
        c = torch.where(mirrored, -low, high).clamp_min(-_FAR)
        a = torch.where(mirrored, -high, low).maximum(c.clamp_max(0) - _FAR).minimum(c - 1e-3)
        log_upper = torch.special.log_ndtr(c)
        log_mass = log_upper + torch.log(-torch.expm1(torch.special.log_ndtr(a) - log_upper))
        at_a, at_c = ((-0.5 * (edge.square() + math.log(2 * math.pi)) - log_mass).exp() for edge in (a, c))
        shift = at_a - at_c
        share = (shift.square() - a * at_a + c * at_c).clamp(1e-9, 1)
        return Evidence(torch.where(mirrored, -shift, shift) / spread, share / variance)

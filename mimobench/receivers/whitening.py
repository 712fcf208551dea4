"""Fold an estimate's error and the interference into the noise, and make that noise white."""

from typing import NamedTuple

import torch
from torch import Tensor

from mimobench.contract.devices import factorisable


class Whitened(NamedTuple):
    """E elements with white noise of unit variance."""

    y: Tensor  # (E, antennas)
    H: Tensor  # (E, antennas, users)
    gains: Tensor | None  # (E, antennas): what each antenna was multiplied by, unless they were mixed


def whiten(y: Tensor, H: Tensor, variance: Tensor, interference: Tensor | None) -> Whitened:
    """For noise of covariance diag(`variance`) + G G^H, from `variance` (E, antennas) and G (E, antennas, rank)."""
    gains = variance.rsqrt()
    both = torch.cat([H, y[..., None]], -1) * gains[..., None]
    if interference is None:
        return Whitened(both[..., -1], both[..., :-1], gains)
    factor = interference * gains[..., None]
    # With F^H F = V diag(s) V^H, the inverse root of I + F F^H is I - F V diag(1 / (1 + s + sqrt(1 + s))) V^H F^H.
    powers, basis = (part.to(y.device) for part in torch.linalg.eigh(factorisable(factor.mH @ factor)))
    grown = 1 + powers.clamp_min(0)
    modes = factor @ basis
    both = both - (modes / (grown + grown.sqrt())[:, None]) @ (modes.mH @ both)
    return Whitened(both[..., -1], both[..., :-1], None)

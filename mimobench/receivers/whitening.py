"""Fold an estimate's error and the interference into the noise, and make that noise white."""

from typing import NamedTuple

import torch
from torch import Tensor

from mimobench.receivers.whitening_kernel import reject


class Whitened(NamedTuple):
    """E elements with white noise."""

    y: Tensor  # (E, antennas)
    H: Tensor  # (E, antennas, users)
    gains: Tensor | None  # (E, antennas): what each antenna was multiplied by, unless they were mixed


def whiten(y: Tensor, H: Tensor, variance: Tensor, interference: Tensor | None, noise_var: float = 1.0) -> Whitened:
    """From noise of covariance diag(`variance`) + G G^H to white noise of variance `noise_var`.

    `variance` is (E, antennas or 1), and G is (E, antennas, rank). It may overwrite y, H and G, which are contiguous.
    """
    gains = (noise_var / variance).sqrt()
    _multiply(y[..., None], gains)
    _multiply(H, gains)
    if interference is None:
        return Whitened(y, H, gains.expand(y.shape))
    both = torch.cat([H, y[..., None]], -1)
    _multiply(interference, variance.rsqrt())
    if both.is_cpu and both.dtype == torch.complex64:
        reject(both.numpy(), interference.contiguous().numpy())
    else:
        both = rejected(both, interference)
    return Whitened(both[..., -1].contiguous(), both[..., :-1].contiguous(), None)


def _multiply(values: Tensor, gains: Tensor) -> None:
    """As real numbers, which is far quicker than a product of complex and real ones."""
    torch.view_as_real(values).mul_(gains[..., None, None])


def rejected(values: Tensor, factor: Tensor) -> Tensor:
    """One column f at a time: with s = 1 + |f|^2, the inverse root of I + f f^H is I - f f^H / (s + sqrt(s))."""
    remaining = torch.cat([factor, values], -1)
    for _ in range(factor.shape[-1]):
        column = remaining[..., :1]
        overlaps = column.mH @ remaining
        grown = 1 + overlaps[..., :1].real
        remaining = remaining[..., 1:] - column / (grown + grown.sqrt()) * overlaps[..., 1:]
    return remaining

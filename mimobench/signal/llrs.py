"""LLRs: log P(1) / P(0) for the bits of a symbol's index, the highest first."""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mimobench.errors import MimobenchError
from mimobench.signal.qam import ORDERS, places_in_3gpp
from mimobench.signal.real import gaussian_logits, real_vector


def llrs_from_logits(logits: Any) -> Tensor:
    """LLRs (..., Nt, bits) from log-probabilities (..., 2 Nt, levels), which need not be normalised.

    The first Nt rows are the users' real parts and the others their imaginary parts, and the levels ascend.

    >>> llrs_from_logits(torch.tensor([[0.0, 2.0], [3.0, 0.0]]))
    tensor([[ 2., -3.]])
    """
    logits = torch.as_tensor(logits)
    if logits.ndim < 2 or logits.shape[-2] % 2 or logits.shape[-1] ** 2 not in ORDERS:
        raise MimobenchError(f"the logits are {tuple(logits.shape)}; give (..., 2 x users, levels of one component)")
    by_level = logits.movedim(-1, 0)
    by_bit = [_log_sum(by_level, ones) - _log_sum(by_level, zeros) for zeros, ones in _levels_by_value(len(by_level))]
    return torch.stack([llrs.chunk(2, -1)[part] for part in range(2) for llrs in by_bit], -1)


def _log_sum(by_level: Tensor, levels: list[int]) -> Tensor:
    if len(levels) == 1:
        return by_level[levels[0]]
    if len(levels) == 2:
        return torch.logaddexp(by_level[levels[0]], by_level[levels[1]])
    return torch.stack([by_level[level] for level in levels]).logsumexp(0)


@cache
def _levels_by_value(side: int) -> list[tuple[list[int], list[int]]]:
    """For each bit of a component, the levels at which it is 0, and those at which it is 1."""
    return [(np.flatnonzero(~one).tolist(), np.flatnonzero(one).tolist()) for one in _gray_bits(side)]


def llrs_from_probabilities(probabilities: Tensor, floor: float = 1e-30) -> Tensor:
    """The same from probabilities, each of which counts as at least `floor`."""
    side = probabilities.shape[-1]
    ones = _ones(side, probabilities.device).to(probabilities.dtype)
    sums = (probabilities.clamp_min(floor) @ torch.cat([ones, 1 - ones]).T).log()
    return torch.cat((sums[..., : len(ones)] - sums[..., len(ones) :]).chunk(2, -2), -1)


def _ones(side: int, device: torch.device) -> Tensor:
    return torch.tensor(_gray_bits(side), device=device)


def _gray_bits(side: int) -> np.ndarray:
    """For each bit of a component, the levels whose Gray code has a 1 there."""
    shifts = reversed(range(side.bit_length() - 1))
    return np.array([[(level ^ level >> 1) >> shift & 1 for level in range(side)] for shift in shifts], bool)


def llrs_from_gaussian(estimates: Any, variance: Any, constellation: Any) -> Tensor:
    """LLRs (..., Nt, bits) from unbiased complex `estimates` (..., Nt), whose errors are CN(0, `variance`).

    `variance` is a number, or an array that broadcasts against the estimates.

    >>> points = torch.tensor([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j])
    >>> llrs_from_gaussian(torch.tensor([0.5 - 1j]), 2.0, points)
    tensor([[ 1., -2.]])
    """
    estimates = torch.as_tensor(estimates)
    half = torch.as_tensor(variance, device=estimates.device).real.expand(estimates.shape) / 2
    levels = torch.as_tensor(constellation, device=estimates.device).real.unique()
    return llrs_from_logits(gaussian_logits(real_vector(estimates), torch.cat([half, half], -1), levels))


def llrs_from_3gpp(llrs: Any) -> Any:
    """Our LLRs (..., bits) from log P(1) / P(0) for the bits of TS 38.211, as Sionna's demapper gives them.

    There, real and imaginary bits alternate, and each is the complement of ours. MATLAB's `nrSymbolDemodulate` has the
    same bits with the opposite sign. A tensor gives a tensor, and anything else a NumPy array.

    >>> llrs_from_3gpp([1.0, 2.0, 3.0, 4.0])
    array([-1., -3., -2., -4.])
    """
    llrs = _signed(llrs)
    return -llrs[..., places_in_3gpp(llrs.shape[-1])]


def llrs_to_3gpp(llrs: Any) -> Any:
    """The inverse of `llrs_from_3gpp`.

    >>> llrs_to_3gpp([-1.0, -3.0, -2.0, -4.0])
    array([1., 2., 3., 4.])
    """
    llrs = _signed(llrs)
    return -llrs[..., np.argsort(places_in_3gpp(llrs.shape[-1])).tolist()]


def _signed(llrs: Any) -> Any:
    """As floating point, since the most negative integer has no negative."""
    if isinstance(llrs, Tensor):
        llrs = llrs if llrs.is_floating_point() else llrs.float()
    else:
        llrs = np.asarray(llrs)
        llrs = llrs if llrs.dtype.kind == "f" else llrs.astype(float)
    if llrs.ndim == 0 or 2 ** llrs.shape[-1] not in ORDERS:
        raise MimobenchError(
            f"the LLRs are {tuple(llrs.shape)}; reshape them so that the last axis has one symbol's 2, 4, 6 or 8 bits"
        )
    return llrs

"""`signal.llrs.llrs_from_gaussian`, compiled."""

import numpy as np
import torch
from torch import Tensor

from mimobench.kernels.cache import kernel
from mimobench.kernels.logarithms import log
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    address,
    aligned_zeros,
    exp,
    helper,
    load,
    maximum,
    padded,
    splat,
    store,
)
from mimobench.signal.real import LEAST_VARIANCE


@helper
def _log_odds(logits: np.ndarray, shift: int) -> Lanes:
    """Of the bit of the levels' Gray code that lies `shift` places from the lowest."""
    highest_zero = highest_one = splat(-np.inf)
    for level in range(len(logits)):
        if (level ^ level >> 1) >> shift & 1:
            highest_one = maximum(highest_one, load(address(logits), level * LANES))
        else:
            highest_zero = maximum(highest_zero, load(address(logits), level * LANES))
    zeros = ones = splat(0.0)
    for level in range(len(logits)):
        if (level ^ level >> 1) >> shift & 1:
            ones = ones + exp(load(address(logits), level * LANES) - highest_one)
        else:
            zeros = zeros + exp(load(address(logits), level * LANES) - highest_zero)
    return highest_one - highest_zero + log(ones / zeros)


@kernel
def _demap(means: np.ndarray, variances: np.ndarray, levels: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (components, bits), for `means` and `variances` that are padded to whole lanes."""
    bits = out.shape[1]
    logits = scratch[1:]
    for at in range(0, len(means), LANES):
        mean = load(address(means), at)
        scale = -0.5 / maximum(LEAST_VARIANCE, load(address(variances), at))
        for level in range(len(levels)):
            error = mean - levels[level]
            store(address(logits), level * LANES, scale * error * error)
        for bit in range(bits):
            store(address(scratch), 0, _log_odds(logits, bits - 1 - bit))
            own = address(out) + (at * bits + bit)
            for lane in range(LANES):
                own[lane * bits] = address(scratch)[lane]


def compiled_llrs(estimates: Tensor, variances: Tensor, levels: np.ndarray) -> Tensor:
    """For complex64 `estimates` on the processor, and `variances` of their shape."""
    count = 2 * estimates.numel()
    components = np.empty((2, padded(count)), np.float32)
    components[:, count:] = 0
    components[0, :count] = estimates.contiguous().numpy().view(np.float32).ravel()
    # A user's two parts each have half its variance.
    np.multiply(variances.numpy().ravel(), np.complex64(0.5 + 0.5j), out=components[1, :count].view(np.complex64))
    out = np.empty((padded(count), len(levels).bit_length() - 1), np.float32)
    _demap(*components, levels.astype(np.float32), aligned_zeros(1 + len(levels), LANES), out)
    return torch.from_numpy(out[:count].reshape(*estimates.shape, -1))

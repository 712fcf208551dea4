"""Complex values as pairs of reals on the last axis, since complex products are not portable."""

import math

import numpy as np
from numpy.typing import NDArray

from mimobench.channels.portable import normals

Pairs = NDArray[np.float64]


def to_complex64(pairs: Pairs) -> NDArray[np.complex64]:
    return np.ascontiguousarray(pairs, np.float32).view(np.complex64)[..., 0]


def to_pairs(values: NDArray[np.complex64]) -> Pairs:
    return np.stack([values.real, values.imag], -1).astype(np.float64)


def gaussian_matrices(seed: int, purpose: int, channels: range, rx: int, tx: int, variance: float) -> Pairs:
    """Independent CN(0, variance) entries, (C, Nr, Nt, 2)."""
    draws = np.stack([normals(seed, purpose, channel, 2 * rx * tx) for channel in channels])
    return draws.reshape(-1, rx, tx, 2) * math.sqrt(variance / 2)


def transmit(matrices: Pairs, sent: Pairs) -> Pairs:
    """Hx (C, V, Nr, 2) for H (C, Nr, Nt, 2) and x (C, V, Nt, 2), adding the users in order."""
    h_real, h_imag = np.ascontiguousarray(matrices.transpose(3, 2, 0, 1))[:, :, :, None, :]
    x_real, x_imag = np.ascontiguousarray(sent.transpose(3, 2, 0, 1))[..., None]
    real, imag = np.zeros((2, *sent.shape[:2], matrices.shape[1]))
    for user in range(matrices.shape[2]):
        real += h_real[user] * x_real[user] - h_imag[user] * x_imag[user]
        imag += h_real[user] * x_imag[user] + h_imag[user] * x_real[user]
    return np.stack([real, imag], -1)

"""Pieces that several classical detectors share."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from mimobench.contract.devices import widened
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.tree import TIE_BREAK
from mimobench.kernels.denoising import TINY
from mimobench.signal.real import nearest_index, real_matrix, real_vector

_ENTRIES_AT_ONCE = 1 << 19
Outputs = tuple[Tensor, ...]


def real_problem(obs: Observation) -> tuple[Tensor, Tensor, float]:
    """H (C, N, K), y (C, V, N) and the noise variance of a real component, which is kept above zero."""
    return real_matrix(obs.H), real_vector(obs.y), max(obs.noise_var / 2, TINY)


def normal_equations(obs: Observation) -> tuple[Tensor, Tensor]:
    """H^H H (C, Nt, Nt) and H^H y (C, V, Nt), in double precision."""
    H = widened(obs.H)
    return H.mH @ H, widened(obs.y) @ H.conj()


def real_normal_equations(obs: Observation) -> tuple[Tensor, Tensor]:
    gram, matched = normal_equations(obs)
    return real_matrix(gram), real_vector(matched)


def loaded(gram: Tensor, load: float) -> Tensor:
    """gram + load I, with the least load that keeps a singular matrix invertible."""
    power = gram.diagonal(dim1=-2, dim2=-1).real
    return gram + torch.diag_embed((1e-12 * power + 1e-30).clamp_min(load))


def symmetric_inverse(matrix: Tensor) -> Tensor:
    """The inverse of a positive definite matrix, fit for `eliminate`.

    That subtracts entries which may be 1e8 times their difference. A general inverse has lost those digits, and one
    from a Cholesky factor has not.
    """
    return torch.cholesky_inverse(torch.linalg.cholesky_ex(matrix)[0])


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


def in_double(obs: Observation) -> Observation:
    return obs._mapped(widened)


def in_pieces(obs: Observation, method: Callable[[Observation], Outputs], entries: int) -> Outputs:
    """Bound the memory of a method that holds `entries` numbers for each vector. Its outputs start with (C, V)."""
    vectors = max(1, _ENTRIES_AT_ONCE // entries)
    channels = max(1, vectors // obs.y.shape[1])
    rows = []
    for channel in range(0, len(obs.y), channels):
        pieces = [
            method(obs.select(slice(channel, channel + channels), slice(vector, vector + vectors)))
            for vector in range(0, obs.y.shape[1], vectors)
        ]
        rows.append([torch.cat(parts, 1) for parts in zip(*pieces, strict=True)])
    return tuple(torch.cat(parts) for parts in zip(*rows, strict=True))


def with_fallback(
    obs: Observation,
    use_kernel: bool,
    compiled: Callable[..., tuple[np.ndarray, ...]],
    plain: Callable[[Observation], Outputs],
) -> Outputs:
    """Run a single-precision kernel, and redo in double precision the vectors that it marks as ill-conditioned.

    `compiled(H, y)` gives those marks (C, V) and then the outputs of `plain`, each of which starts with (C, V).
    """
    if not (use_kernel and obs.H.is_cpu):
        return plain(obs)
    doubtful, *outputs = compiled(
        *(tensor.to(torch.complex64).resolve_conj().contiguous().numpy() for tensor in (obs.H, obs.y))
    )
    if doubtful.any():
        channels = torch.from_numpy(doubtful.any(1))
        for output, exact in zip(outputs, plain(obs.select(channels)), strict=True):
            output[doubtful] = exact.numpy(force=True)[doubtful[channels.numpy()]]
    return tuple(map(torch.from_numpy, outputs))


def side_by_side(values: np.ndarray) -> np.ndarray:
    """From a kernel's (C, V, K, ...), whose real and imaginary parts alternate, to the real form's order."""
    return np.concatenate([values[:, :, ::2], values[:, :, 1::2]], 2)


def alternating(values: np.ndarray) -> np.ndarray:
    """The inverse of `side_by_side`, as a kernel takes it."""
    halves = np.stack(np.split(values, 2, 2), 3)
    return np.ascontiguousarray(halves.reshape(values.shape), np.float32)


def slice_complex(values: Tensor, levels: Tensor) -> Tensor:
    levels = levels.to(values.real)
    return torch.complex(levels[nearest_index(values.real, levels)], levels[nearest_index(values.imag, levels)])


def needs_enough_antennas(scenario: Scenario) -> str | None:
    if scenario.tx > scenario.rx:
        return f"it needs at least as many antennas as users, and the data have {scenario.rx} for {scenario.tx}"
    return None


def triangle_multiplications(scenario: Scenario) -> int:
    """One triangle of H^H H. A complex multiplication counts as four."""
    return 2 * scenario.rx * scenario.tx * (scenario.tx + 1)


def gram_multiplications(scenario: Scenario) -> int:
    """That triangle, and H^H y."""
    return triangle_multiplications(scenario) + 4 * scenario.rx * scenario.tx

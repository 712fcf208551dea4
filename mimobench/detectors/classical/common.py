"""Pieces that several classical detectors share."""

import torch
from torch import Tensor

from mimobench.detectors.contract import Observation, Scenario
from mimobench.signal.real import nearest_index, real_matrix, real_vector

TINY = 1e-9


def real_problem(obs: Observation) -> tuple[Tensor, Tensor, float]:
    """H (C, N, K), y (C, V, N) and the noise variance of a real component, which is kept above zero."""
    return real_matrix(obs.H), real_vector(obs.y), max(obs.noise_var / 2, TINY)


def normal_equations(obs: Observation) -> tuple[Tensor, Tensor]:
    """H^H H (C, Nt, Nt) and H^H y (C, V, Nt), in double precision."""
    H = obs.H.to(torch.complex128)
    return H.mH @ H, obs.y.to(torch.complex128) @ H.conj()


def loaded(gram: Tensor, load: float) -> Tensor:
    """gram + load I, with the least load that keeps a singular matrix invertible."""
    power = gram.diagonal(dim1=-2, dim2=-1).real
    return gram + torch.diag_embed((1e-12 * power + 1e-30).clamp_min(load))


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

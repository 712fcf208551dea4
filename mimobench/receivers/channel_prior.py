"""What a scenario says of its users' channels, before any slot is seen."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import j0

from mimobench.channels.models.ray_model import PanelModel, RayModel
from mimobench.contract.scenario import Scenario, model_of
from mimobench.data.correlations import Correlations, outer_products, stationary
from mimobench.data.slot_channels import slot_grid
from mimobench.slots.numerology import SYMBOLS

# No dataset and no training takes its drops from this stream, whatever its seed.
PRIOR_STREAM = 2**32 + 1
_DROPS = 768
_ANTENNAS = 2
# With neither a model nor channels to measure, the users are taken to be a mixture of these.
_DELAY_SPREADS = np.array([10, 30, 100, 300, 1000]) * 1e-9
_EARLY_SHARE = 0.05  # of the energy, which arrives before the time that the receiver takes as zero
_DOPPLERS_HZ = np.array([0, 50, 100, 200, 400])
# A basis leaves out the directions that hold less than this share of the energy.
_LEAST_SHARE = 1e-6


class ChannelPrior(NamedTuple):
    """On one antenna, user u's channel is the sum over i and j of c[i, j] `time[:, i]` `frequency[:, j]`.

    The columns of both bases are orthogonal, the strongest first, and their entries have a mean square of 1.
    """

    time: np.ndarray  # (symbols, I), real
    frequency: np.ndarray  # (subcarriers, J), complex
    covariance: np.ndarray  # (users, I J, I J), of c
    left_out: np.ndarray  # (users,): the variance of what the bases cannot express


def channel_prior(scenario: Scenario, subcarriers: int) -> ChannelPrior:
    """For a window of so many subcarriers, at the scale E|H_ij|^2 = 1/Nr."""
    in_time, in_frequency = _correlations(scenario, subcarriers)
    time = _basis(in_time.mean(0).real)
    frequency = _basis(in_frequency.mean(0))
    of_time = time.T @ in_time @ time / len(time) ** 2
    of_frequency = frequency.conj().T @ in_frequency @ frequency / len(frequency) ** 2
    by_kind = [np.kron(*pair) for pair in zip(of_time, of_frequency, strict=True)]
    covariance = np.stack([by_kind[user % len(by_kind)] for user in range(scenario.tx)])
    left_out = (1 - np.einsum("ukk->u", covariance).real).clip(0)
    return ChannelPrior(time, frequency, covariance / scenario.rx, left_out / scenario.rx)


def _basis(correlation: np.ndarray) -> np.ndarray:
    powers, vectors = np.linalg.eigh(correlation)
    return vectors[:, powers > _LEAST_SHARE * powers.sum()][:, ::-1] * math.sqrt(len(powers))


def _correlations(scenario: Scenario, subcarriers: int) -> tuple[np.ndarray, np.ndarray]:
    """Matrices over time and over frequency, with a mean diagonal of 1, for each kind of user in turn."""
    model = model_of(scenario)
    if measured := scenario.correlations:
        return _measured_correlations(measured, subcarriers)
    if model is None:
        return _generic_correlations(subcarriers)
    if not isinstance(model, RayModel):
        return np.ones((1, SYMBOLS, SYMBOLS)), np.ones((1, subcarriers, subcarriers), complex)
    kinds = math.lcm(len(model.speeds), len(getattr(model, "profiles", [None])))
    return _drawn_correlations(model, min(kinds, scenario.tx), subcarriers)


def _measured_correlations(measured: Correlations, subcarriers: int) -> tuple[np.ndarray, np.ndarray]:
    in_time = np.broadcast_to(measured.time, (SYMBOLS, SYMBOLS))
    in_frequency = np.broadcast_to(measured.frequency[:subcarriers, :subcarriers], (subcarriers, subcarriers))
    return in_time[None], stationary(in_frequency)[None]


def _generic_correlations(subcarriers: int) -> tuple[np.ndarray, np.ndarray]:
    """Exponential delay profiles, and Jakes's spectra."""
    grid = slot_grid(subcarriers)
    seconds = np.arange(SYMBOLS)[:, None] * grid.symbol_seconds
    hertz = np.arange(subcarriers)[:, None] * grid.spacing_hz
    in_time = j0(2 * np.pi * _DOPPLERS_HZ * seconds).mean(1)
    late = (1 / (1 + 2j * np.pi * _DELAY_SPREADS * hertz)).mean(1)
    in_frequency = (1 - _EARLY_SHARE) * late + _EARLY_SHARE * late.conj()
    return toeplitz(in_time)[None], toeplitz(in_frequency)[None]


@lru_cache(8)
def _drawn_correlations(model: RayModel, kinds: int, subcarriers: int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(model, PanelModel):
        model = replace(model, array=None)
    grid = slot_grid(subcarriers)
    drops = range(_DROPS // kinds)
    drawn = model.response(0, drops, _ANTENNAS, kinds, grid, PRIOR_STREAM)
    in_time = np.stack([stationary(outer_products(drawn[..., kind], axis=1)).real for kind in range(kinds)])
    in_frequency = np.stack([stationary(outer_products(drawn[:, ::4, ..., kind], axis=2)) for kind in range(kinds)])
    return in_time, in_frequency

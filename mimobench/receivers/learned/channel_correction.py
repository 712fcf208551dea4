"""A learned step that improves a channel estimate, with the detector's soft symbols as further pilots.

It works on a few dozen coefficients for each user and antenna, in a basis over time and frequency, and along the
user's own strongest directions in space. A small network weighs three terms for each: the estimate so far, and what
the residuals of the pilots and of the data say of its error. It sees only powers and correlations, so the order and
the phases of antennas and users mean nothing to it, and neither does their number.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from mimobench.contract.devices import factorisable
from mimobench.slots.numerology import SPACING_HZ, SYMBOLS

SUBCARRIERS = 48
DOPPLERS = 4
DELAYS = 10
_COEFFICIENTS = DOPPLERS * DELAYS
_ELEMENTS = SYMBOLS * SUBCARRIERS
_TERMS = 3
_FEATURES = 22
_TINY = 1e-12
# The first basis is that of an exponential profile of delays and a flat spectrum of Dopplers, of these widths.
_DELAY_SECONDS = 1e-6
_DOPPLER_HZ = 400


class Evidence(NamedTuple):
    """Windows of slots, with the users first: (windows, users, antennas, symbols, subcarriers), or 1 for antennas."""

    H: Tensor
    of_pilots: Tensor  # the gradient of the log-likelihood with respect to H, times the noise variance
    of_data: Tensor
    doubt: Tensor  # the variance of each soft symbol
    noise_var: float  # over the mean power of an entry of H


def _leading_modes(correlation: Tensor, count: int) -> Tensor:
    """(count, size), as pairs of reals. Each has its first entry positive, so that every machine starts alike."""
    modes = torch.linalg.eigh(correlation.to(torch.complex128))[1].flip(1)[:, :count].mT
    return torch.view_as_real((modes * modes[:, :1].sgn().conj()).to(torch.complex64)).flatten(1).clone()


def _lags(size: int) -> Tensor:
    return torch.arange(size, dtype=torch.float64)[:, None] - torch.arange(size)


class Basis(nn.Module):
    """A learned basis over time, and one over frequency."""

    def __init__(self) -> None:
        super().__init__()
        over_time = torch.sinc(2 * _DOPPLER_HZ * 0.5e-3 / SYMBOLS * _lags(SYMBOLS))
        over_frequency = 1 / (1 + 2j * math.pi * _DELAY_SECONDS * SPACING_HZ * _lags(SUBCARRIERS))
        # The factor puts a step of the optimiser on the scale of those of the other parameters.
        self.time = nn.Parameter(8 * _leading_modes(over_time, DOPPLERS))
        self.frequency = nn.Parameter(8 * _leading_modes(over_frequency, DELAYS))

    def forward(self) -> Tensor:
        """(coefficients, elements), with rows of unit mean power."""
        time, frequency = (torch.view_as_complex(part.unflatten(1, (-1, 2))) for part in (self.time, self.frequency))
        modes = (time[:, None, :, None] * frequency[:, None]).reshape(_COEFFICIENTS, _ELEMENTS)
        return modes * (_ELEMENTS / _power(modes).sum(1, keepdim=True)).sqrt()


def _power(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()


class ChannelCorrection(nn.Module):
    """A new one changes nothing."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.places = nn.Parameter(torch.zeros(_COEFFICIENTS, width))
        self.first = nn.Linear(_FEATURES, width)
        self.across_directions = nn.Linear(width, width, bias=False)
        self.across_coefficients = nn.Linear(width, width, bias=False)
        self.second = nn.Linear(width, width)
        self.gates = nn.Linear(width, _TERMS)
        self.error = nn.Linear(width, SYMBOLS)
        for layer in (self.gates, self.error):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def forward(self, evidence: Evidence, modes: Tensor) -> tuple[Tensor, Tensor]:
        """The change of H, and the logarithm (windows, users, symbols) of the factor on its error variance."""
        grids = torch.stack([evidence.H, evidence.of_pilots, evidence.of_data], 2).flatten(-2)
        terms = grids @ (modes.mH / _ELEMENTS)  # (windows, users, terms, antennas, coefficients)
        directions = _directions(terms.detach().sum(2))
        terms = directions.mH[:, :, None] @ terms
        hidden = torch.relu(self.first(_features(terms.detach(), evidence)) + self.places)
        context = self.across_directions(hidden.mean(2, keepdim=True))
        context = context + self.across_coefficients(hidden.mean(3, keepdim=True))
        hidden = torch.relu(self.second(hidden) + context)
        gates = self.gates(hidden).movedim(-1, 2)
        change = directions @ (gates * terms).sum(2) @ modes
        # An element's own residual is left out of its estimate, or the detector would confirm its own errors.
        own_share = gates[:, :, 2].mean(2, keepdim=True) @ _power(modes) / _ELEMENTS
        change = change - own_share * grids[:, :, 2]
        return change.reshape(evidence.H.shape), self.error(hidden.mean((2, 3)))


def _directions(coefficients: Tensor) -> Tensor:
    """Each user's directions in space, (windows, users, antennas, antennas)."""
    covariance = coefficients @ coefficients.mH
    return torch.linalg.eigh(factorisable(covariance))[1].to(coefficients.device)


def _features(terms: Tensor, evidence: Evidence) -> Tensor:
    """(windows, users, antennas, coefficients, features), all near the range of -1 to 1."""
    antennas = terms.shape[3]
    floor = evidence.noise_var / antennas / _ELEMENTS + _TINY
    H, of_pilots, of_data = terms.unbind(2)
    powers = _power(torch.cat([terms, terms.sum(2, keepdim=True)], 2)) / floor
    views = [powers, powers.mean(3, keepdim=True), powers.mean(4, keepdim=True)]
    levels = [(view + 0.03).log() / 4 for view in views]
    sizes = (powers[:, :, :_TERMS] + 0.03).sqrt()
    products = torch.stack([H * of_pilots.conj(), H * of_data.conj(), of_pilots * of_data.conj()], 2).real
    agreement = products / floor / (sizes[:, :, [0, 0, 1]] * sizes[:, :, [1, 2, 2]])
    own_doubt = evidence.doubt.mean((2, 3, 4), keepdim=True)
    doubts = (torch.cat([own_doubt, own_doubt.mean(1, keepdim=True).expand_as(own_doubt)], 2) + 0.01).log() / 3
    sizes_of_the_problem = terms.real.new_tensor([math.log(evidence.noise_var + _TINY), math.log(antennas)]) / 3
    parts = [*levels, agreement, agreement.mean(3, keepdim=True), doubts, sizes_of_the_problem[:, None, None]]
    whole = (*terms.shape[:2], -1, *terms.shape[3:])
    return torch.cat([part.expand(whole) for part in parts], 2).movedim(2, -1)


def correction_multiplications(antennas: int, users: int, width: int) -> float:
    """For one window."""
    transforms = 4 * (_TERMS + 1) * antennas * _COEFFICIENTS * _ELEMENTS
    directions = 4 * (_TERMS + 2) * antennas**2 * _COEFFICIENTS + 18 * antennas**3
    network = antennas * _COEFFICIENTS * width * (_FEATURES + width + _TERMS) + (antennas + _COEFFICIENTS) * width**2
    return users * (transforms + directions + network + _COEFFICIENTS * _ELEMENTS)

"""Linear MMSE behind coarse ADCs."""

import math

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.common import Outputs, in_double, in_pieces, loaded, real_problem
from mimobench.detectors.classical.mmse import linear_estimates, mmse_channel_multiplications, mmse_multiplications
from mimobench.detectors.classical.quantised import bin_indices, real_thresholds
from mimobench.signal.real import real_vector

# Terms of the series for the outputs' covariance. The rest, of correlations to a higher power, is left uncorrelated.
_ORDERS = 16


class Bussgang(Detector):
    """The best linear estimate from the bins' indices q, were the ADCs' inputs Gaussian with correlations R.

    With a_n each quantiser's coefficients in the normalised Hermite polynomials, and s its input's RMS:

        E[q x'] = diag(a_1 / s) H / 2;   E[q_i q_j] = sum_n a_ni a_nj R_ij^n

    For one bit the sum is the arcsine law. Each user's estimate is divided by its gain. With no ADC it is `mmse`.
    """

    card = Card(
        summary="Linear MMSE that allows for the ADCs' gain and their correlated distortion",
        paper="Bussgang 1952; for quantised MIMO, Mezghani and Nossek 2012",
        differences="The distortion keeps its correlation between antennas, at any number of bits, and the estimates' "
        "bias is removed before slicing.",
    )
    accepts = ("adc",)

    def detect(self, obs: Observation) -> Tensor:
        return self._beliefs(obs).estimates

    def detect_soft(self, obs: Observation) -> Tensor:
        return self._beliefs(obs).llrs(obs.levels)

    def _beliefs(self, obs: Observation) -> Beliefs:
        if obs.adc is None:
            estimates, noise_gains = linear_estimates(obs, obs.noise_var, kernel=True)
            return Beliefs(real_vector(estimates), (obs.noise_var / 2 * noise_gains).repeat(1, 1, 2))
        return Beliefs(*in_pieces(in_double(obs), _estimate, (2 * obs.H.shape[1]) ** 2 // obs.y.shape[1] + 1))

    def multiplications(self, scenario: Scenario) -> float:
        if "adc_bits" not in scenario.stages:
            return mmse_multiplications(scenario)
        antennas = 2 * scenario.rx
        users = 2 * scenario.tx
        return antennas**2 * users // 4 + antennas**3 // 6 + antennas**2 * users + 2 * antennas * users

    def channel_multiplications(self, scenario: Scenario) -> float:
        if "adc_bits" not in scenario.stages:
            return mmse_channel_multiplications(scenario)
        return self.multiplications(scenario) - 4 * scenario.rx * scenario.tx


def _estimate(obs: Observation) -> Outputs:
    assert obs.adc is not None
    H, _, noise = real_problem(obs)
    inputs = H @ H.mT / 2 + noise * torch.eye(H.shape[1]).to(H)
    rms = inputs.diagonal(dim1=1, dim2=2).sqrt()
    correlations = inputs / rms[:, :, None] / rms[:, None]
    thresholds = real_thresholds(obs.adc) / rms[..., None]
    coefficients = _hermite_coefficients(thresholds)
    outputs = torch.zeros_like(inputs)
    for coefficient in reversed(coefficients):
        outputs = (outputs + coefficient[:, :, None] * coefficient[:, None]) * correlations
    # The index counts the thresholds below the input, which gives its mean and variance exactly.
    above = torch.special.ndtr(-thresholds)
    mean = above.sum(2)
    odd_numbers = 2 * torch.arange(above.shape[2]).to(above) + 1
    outputs.diagonal(dim1=1, dim2=2).copy_(above @ odd_numbers - mean.square())
    gained = (coefficients[0] / rms)[..., None] * H
    filters = torch.linalg.solve(loaded(outputs, 0), gained) / 2
    gains = (filters * gained).sum(1, keepdim=True).clamp(1e-30, 1 - 1e-12)
    estimates = (bin_indices(obs) - mean[:, None]) @ filters / gains
    return estimates, ((1 / gains - 1) / 2).expand_as(estimates)


def _hermite_coefficients(thresholds: Tensor) -> list[Tensor]:
    """From the first on, for a staircase of unit steps: a_n = sum phi(t) He_(n-1)(t) / sqrt(n!) over its thresholds."""
    before = torch.zeros_like(thresholds)
    term = (-thresholds.square() / 2).exp() / math.sqrt(2 * math.pi)
    coefficients = []
    for order in range(1, _ORDERS + 1):
        coefficients.append(term.sum(-1) / math.sqrt(order))
        before, term = term, (thresholds * term - math.sqrt(order - 1) * before) / math.sqrt(order)
    return coefficients

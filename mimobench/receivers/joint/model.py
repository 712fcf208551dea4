"""What `joint` assumes of one window, at one level of noise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mimobench.channels.models.ray_model import PanelModel
from mimobench.contract.scenario import Scenario, model_of
from mimobench.receivers.channel_prior import channel_prior
from mimobench.receivers.disturbance import Disturbance
from mimobench.receivers.joint import constants

# A basis keeps the directions in which a usual user has this SNR over the whole window. A rare user has far more.
_LEAST_SNR_IN_TIME = 0.1
_LEAST_SNR_IN_FREQUENCY = 0.02
_MOST_IN_TIME = 4
_MOST_IN_FREQUENCY = 28
# Above an SNR of 60 dB, single precision would decide.
_LEAST_NOISE_SHARE = 1e-6


@dataclass(frozen=True)
class Model:
    """The bases are the first columns of those of `ChannelPrior`. Coefficients are (senders, I J, antennas)."""

    time: np.ndarray  # (symbols, I), real
    frequency: np.ndarray  # (subcarriers, J)
    of_time: np.ndarray  # (senders, I, I): the usual covariance in that basis
    of_frequency: np.ndarray  # (senders, J, J), which also holds the sender's power
    panel: tuple[int, ...]  # ports, columns and rows; empty if the antennas are taken to be uncorrelated
    users: int
    noise: float
    interference: float  # on one antenna
    gain: float  # of the ADCs
    caution: float = 0.0  # a fit assumes no less noise than this

    @property
    def senders(self) -> int:
        return len(self.of_time)

    def on_grid(self, coefficients: np.ndarray) -> np.ndarray:
        """(senders, elements, columns), from (senders, I J, columns)."""
        senders, _, columns = coefficients.shape
        in_time = self.time.shape[1]
        by_subcarrier = self.frequency @ coefficients.reshape(senders, in_time, -1, columns)
        reals = self.time @ by_subcarrier.reshape(senders, in_time, -1).view(np.float32)
        return reals.view(np.complex64).reshape(senders, -1, columns)

    def gram(self, products: np.ndarray) -> np.ndarray:
        """The sum over elements of products[u, v] conj(b) b^T, for their bases b, as (senders I J, senders I J)."""
        symbols, in_time = self.time.shape
        subcarriers, in_frequency = self.frequency.shape
        time_pairs = (self.time[:, :, None] * self.time[:, None]).reshape(symbols, -1).astype(np.complex64)
        frequency_pairs = (self.frequency.conj()[:, :, None] * self.frequency[:, None]).reshape(subcarriers, -1)
        over_time = time_pairs.T @ products.reshape(-1, symbols, subcarriers)
        summed = over_time.reshape(-1, subcarriers) @ frequency_pairs
        blocks = summed.reshape(self.senders, self.senders, in_time, in_time, in_frequency, in_frequency)
        return blocks.transpose(0, 2, 4, 1, 3, 5).reshape(self.senders * in_time * in_frequency, -1)

    def matched(self, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The sum over elements of weights[u] conj(b) y^T, as coefficients."""
        grid = (len(self.time), len(self.frequency))
        in_time = (weights.reshape(self.senders, 1, *grid) * self.time.T[:, :, None]).reshape(-1, *grid)
        over_time = np.ascontiguousarray(in_time.transpose(2, 0, 1)) @ y.reshape(*grid, -1).swapaxes(0, 1)
        summed = self.frequency.conj().T @ over_time.swapaxes(0, 1)
        return summed.reshape(self.senders, -1, y.shape[1])


def model_for(scenario: Scenario, subcarriers: int, noise_var: float) -> Model:
    prior = channel_prior(scenario, subcarriers)
    disturbance = Disturbance.of(scenario)
    noise = max(disturbance.noise(noise_var), _LEAST_NOISE_SHARE * disturbance.signal_power)
    sizes = (prior.time.shape[1], prior.frequency.shape[1])
    covariance = prior.covariance.reshape(scenario.tx, *sizes, *sizes)
    of_time = np.einsum("uijkj->uik", covariance)
    of_frequency = np.einsum("uijil->ujl", covariance)
    noise_in_a_coefficient = noise / (len(prior.time) * subcarriers)
    in_time = _count_over(of_time, _LEAST_SNR_IN_TIME * noise_in_a_coefficient, _MOST_IN_TIME)
    in_frequency = _count_over(of_frequency, _LEAST_SNR_IN_FREQUENCY * noise_in_a_coefficient, _MOST_IN_FREQUENCY)
    of_time = of_time / np.einsum("uii->u", of_time)[:, None, None]
    interference = disturbance.interference(noise_var)
    if interference:
        others = min(disturbance.interferers + constants.SPARE_INTERFERERS, constants.MOST_INTERFERERS, scenario.rx)
        power = interference * scenario.rx / others
        of_time = np.concatenate([of_time, np.tile(of_time.mean(0), (others, 1, 1))])
        of_frequency = np.concatenate([of_frequency, np.tile(power * of_frequency.mean(0), (others, 1, 1))])
    return Model(
        time=prior.time[:, :in_time].astype(np.float32),
        frequency=prior.frequency[:, :in_frequency].astype(np.complex64),
        of_time=of_time[:, :in_time, :in_time],
        of_frequency=of_frequency[:, :in_frequency, :in_frequency],
        panel=_panel_of(scenario),
        users=scenario.tx,
        noise=noise,
        interference=interference,
        gain=disturbance.gain,
    )


def ever_more_cautious(model: Model, signal: float) -> Iterator[Model]:
    """The model, and those for each new start, until they would assume more noise than there is `signal`."""
    yield model
    powers = np.einsum("uii->u", model.of_frequency).real[:, None, None]
    widened = model.of_frequency + constants.RARE_SHARE * powers * np.eye(model.frequency.shape[1])
    caution = max(constants.CAUTIOUS_SHARE * signal, constants.CAUTION_GROWTH * model.noise)
    while caution <= signal:
        yield replace(model, of_frequency=widened, caution=caution)
        caution *= constants.CAUTION_GROWTH


def _count_over(covariances: np.ndarray, least: float, most: int) -> int:
    variances = np.einsum("uii->ui", covariances).real.mean(0)
    return int(np.clip((variances > least).sum(), 1, most))


def _panel_of(scenario: Scenario) -> tuple[int, ...]:
    model = model_of(scenario)
    if not isinstance(model, PanelModel):
        return ()
    panel = model.completed(scenario.rx).panel
    return panel.ports, panel.columns, panel.rows

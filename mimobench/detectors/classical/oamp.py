"""Orthogonal AMP, in the form that OAMPNet unfolds."""

import torch
from torch import Tensor

from mimobench.detectors.classical.common import TINY, gram_multiplications, real_problem
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario, require_between
from mimobench.signal.real import complex_vector, posterior, real_matrix


def oamp_layers(H: Tensor, y: Tensor, noise_var: Tensor, levels: Tensor, gains: Tensor) -> list[Tensor]:
    """Each layer's estimates. `gains` has a row (gamma, theta, phi, xi) for each layer."""
    antennas, users = H.shape[1:]
    # The real form repeats each eigenvalue, so decomposing the complex matrix is enough, and quicker.
    channel = torch.complex(*H[..., : users // 2].chunk(2, 1))
    values, vectors = torch.linalg.eigh(channel.mH @ channel)
    values, basis = values.clamp_min(0).repeat(1, 2)[:, None], real_matrix(vectors)
    rotated, trace = H @ basis, values.sum(-1, keepdim=True).clamp_min(TINY)
    noise_var = noise_var.clamp_min(TINY)
    x, estimates = y.new_zeros(*y.shape[:2], users), []
    for gamma, theta, phi, xi in gains:
        residual = y - x @ H.mT
        error = ((residual.square().sum(-1, keepdim=True) - antennas * noise_var) / trace).clamp_min(TINY)
        shape = 1 / (values + noise_var / error)
        shape = shape * (users / (shape * values).sum(-1, keepdim=True).clamp_min(TINY))
        r = x + gamma * (shape * (residual @ rotated)) @ basis.mT
        spread = error * (1 - theta * shape * values).square() + theta**2 * noise_var * shape.square() * values
        x = phi * (posterior(r, spread.mean(-1, keepdim=True).clamp_min(TINY), levels)[0] - xi * r)
        estimates.append(x)
    return estimates


def oamp_multiplications(scenario: Scenario, layers: int) -> float:
    """A Hermitian eigendecomposition is taken as 4.5 Nt^3 complex multiplications."""
    rx, tx = scenario.rx, scenario.tx
    return gram_multiplications(scenario) + 18 * tx**3 + 4 * rx * tx**2 + layers * (8 * rx * tx + 4 * tx**2)


class OAMP(Detector):
    """From x = 0, with s the noise variance of a real component and F the posterior mean, a layer is

        e = y - Hx;   v = (|e|^2 - N s) / tr(H'H);   W ~ v H'(v HH' + s I)^-1, scaled to tr(WH) = K
        r = x + gamma We;   t = (v |I - theta WH|^2 + theta^2 s |W|^2) / K;   x = phi (F(r, t) - xi r)

    with gamma = theta = phi = 1 and xi = 0. One eigendecomposition for each channel replaces every inverse.
    """

    card = Card(
        summary="Orthogonal AMP without the divergence-free step: OAMPNet before training",
        paper="Ma and Ping 2017",
    )

    iterations: int = 10

    def __post_init__(self) -> None:
        require_between(1, 1000, iterations=self.iterations)

    def detect(self, obs: Observation) -> Tensor:
        H, y, noise_var = real_problem(obs)
        gains = y.new_tensor([[1, 1, 1, 0]] * self.iterations)
        return complex_vector(oamp_layers(H, y, y.new_tensor(noise_var), obs.levels, gains)[-1])

    def multiplications(self, scenario: Scenario) -> float:
        return oamp_multiplications(scenario, self.iterations)

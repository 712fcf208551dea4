"""Orthogonal AMP, in the form that OAMPNet unfolds."""

from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, require_between
from mimobench.contract.devices import factorisable
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.common import (
    Outputs,
    in_double,
    real_problem,
    triangle_multiplications,
    with_fallback,
)
from mimobench.detectors.classical.oamp_kernel import compiled_oamp
from mimobench.kernels.denoising import TINY
from mimobench.signal.real import complex_vector, posterior, real_matrix

# The kernel factorises in every layer, so it pays only where few vectors share a channel's eigendecomposition.
_FEW_VECTORS = 3
# Single precision loses the smallest eigenvalues, which matter once the noise is this low.
_QUIET = 1e-3


def oamp_beliefs(obs: Observation, gains: Tensor, kernel: bool) -> tuple[Tensor, Beliefs]:
    """The last layer's real estimates, and the beliefs that they were denoised from."""

    def plain(obs: Observation) -> Outputs:
        obs = in_double(obs) if obs.noise_var < _QUIET * float(obs.H.abs().square().sum(1).max()) else obs
        H, y, noise_var = real_problem(obs)
        return oamp_layers(H, y, y.new_tensor(noise_var), obs.levels, gains.to(y.device).to(y.dtype))

    compiled = partial(
        compiled_oamp,
        noise=obs.noise_var / 2,
        levels=obs.levels.float().numpy(force=True),
        gains=gains.float().numpy(force=True),
    )
    use_kernel = kernel and obs.y.shape[1] <= _FEW_VECTORS and obs.noise_var >= _QUIET
    estimates, means, variances = with_fallback(obs, use_kernel, compiled, plain)
    return estimates, Beliefs(means, variances)


def oamp_layers(H: Tensor, y: Tensor, noise_var: Tensor, levels: Tensor, gains: Tensor) -> Outputs:
    """The last layer's estimates, r and t. `gains` has a row (gamma, theta, phi, xi) for each layer."""
    antennas, users = H.shape[1:]
    # The real form repeats each eigenvalue, so decomposing the complex matrix is enough, and quicker.
    channel = torch.complex(*factorisable(H)[..., : users // 2].chunk(2, 1))
    values, vectors = torch.linalg.eigh(channel.mH @ channel)
    values = values.clamp_min(0).repeat(1, 2)[:, None].to(H.device)
    basis = real_matrix(vectors).to(H.device)
    rotated = H @ basis
    trace = values.sum(-1, keepdim=True).clamp_min(TINY)
    noise_var = noise_var.clamp_min(TINY)
    x = y.new_zeros(*y.shape[:2], users)
    for gamma, theta, phi, xi in gains:
        residual = y - x @ H.mT
        error = ((residual.square().sum(-1, keepdim=True) - antennas * noise_var) / trace).clamp_min(TINY)
        shape = 1 / (values + noise_var / error)
        shape = shape * (users / (shape * values).sum(-1, keepdim=True).clamp_min(TINY))
        r = x + gamma * (shape * (residual @ rotated)) @ basis.mT
        spread = error * (1 - theta * shape * values).square() + theta**2 * noise_var * shape.square() * values
        t = spread.mean(-1, keepdim=True).clamp_min(TINY)
        x = phi * (posterior(r, t, levels)[0] - xi * r)
    return x, r, t


def oamp_channel_multiplications(scenario: Scenario) -> float:
    """A Hermitian eigendecomposition is taken as 4.5 Nt^3 complex multiplications."""
    return triangle_multiplications(scenario) + 18 * scenario.tx**3 + 4 * scenario.rx * scenario.tx**2


def oamp_multiplications(scenario: Scenario, layers: int) -> float:
    rx = scenario.rx
    tx = scenario.tx
    return oamp_channel_multiplications(scenario) + 4 * rx * tx + layers * (8 * rx * tx + 4 * tx**2)


class OAMP(Detector):
    """From x = 0, with s the noise variance of a real component and F the posterior mean, a layer is

        e = y - Hx;   v = (|e|^2 - N s) / tr(H'H);   W ~ v H'(v HH' + s I)^-1, scaled to tr(WH) = K
        r = x + gamma We;   t = (v |I - theta WH|^2 + theta^2 s |W|^2) / K;   x = phi (F(r, t) - xi r)

    with gamma = theta = phi = 1 and xi = 0. One eigendecomposition for each channel replaces every inverse.
    """

    card = Card(
        summary="Orthogonal AMP without the divergence-free step: OAMPNet before training",
        paper="Ma and Ping 2017",
        differences="It has no divergence-free step, as OAMPNet unfolds it.",
    )
    tuning: ClassVar[dict[str, tuple[Any, ...]]] = {"iterations": (1, 2, 3, 5, 10, 20, 40, 80, 160, 320)}

    iterations: int = 10
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(1, 1000, iterations=self.iterations)

    def detect(self, obs: Observation) -> Tensor:
        estimates, _ = self._run(obs)
        return complex_vector(estimates)

    def detect_soft(self, obs: Observation) -> Tensor:
        _, beliefs = self._run(obs)
        return beliefs.llrs(obs.levels)

    def _run(self, obs: Observation) -> tuple[Tensor, Beliefs]:
        return oamp_beliefs(obs, torch.tensor([[1.0, 1, 1, 0]] * self.iterations), self.kernel)

    def multiplications(self, scenario: Scenario) -> float:
        return oamp_multiplications(scenario, self.iterations)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return oamp_channel_multiplications(scenario)

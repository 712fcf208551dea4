"""MMNet, trained online for each channel."""

from typing import Literal

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, require_between
from mimobench.contract.devices import widened
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.beliefs import Beliefs
from mimobench.detectors.classical.common import gram_multiplications, real_problem
from mimobench.detectors.learned.mmnet_iid import PAPER, input_variance
from mimobench.signal.real import posterior, real_matrix

LAYERS = 10
_SCHEDULES = {"published": (1000, 500), "compact": (20, 64)}
_CHANNELS_AT_ONCE = 8


def _layers(
    filters: Tensor, log_sharpness: Tensor, H: Tensor, y: Tensor, noise_var: Tensor, levels: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Every layer's estimates, and the mean and variance that the last denoiser got."""
    users = H.shape[2]
    trace = H.square().sum((1, 2), keepdim=True)
    x = y.new_zeros(*y.shape[:2], users)
    estimates = []
    identity = torch.eye(users, users // 2, device=H.device)
    for A, sharpness in zip(real_matrix(torch.view_as_complex(filters)), log_sharpness.exp(), strict=True):
        residual = y - x @ H.mT
        # The right half of a real form has the norm of the left half.
        leak = 2 * (identity - A @ H[..., : users // 2]).square().sum((1, 2), keepdim=True)
        variance = input_variance(residual, noise_var, trace, leak, A.square().sum((1, 2), keepdim=True))
        r = x + residual @ A.mT
        t = variance / (users * sharpness)
        x = posterior(r, t, levels)[0]
        estimates.append(x)
    return torch.stack(estimates), r, t


def _informed_filters(H: Tensor, noise_var: float) -> Tensor:
    """Unbiased LMMSE filters for an error variance that halves from layer to layer."""
    device = H.device
    H = widened(H)
    loads = noise_var * 2.0 ** torch.arange(LAYERS, device=H.device, dtype=torch.float64) + 1e-9
    identity = torch.eye(H.shape[2], device=H.device)
    filters = torch.linalg.solve(H.mH @ H + loads[:, None, None, None] * identity, H.mH.expand(LAYERS, -1, -1, -1))
    gains = (filters * H.mT).sum(-1, keepdim=True).real.clamp_min(1e-6)
    return torch.view_as_real((filters / gains).to(torch.complex64)).contiguous().to(device)


class MMNet(Detector):
    """From x = 0, each of ten layers has a complex matrix A and a vector w of its own:

        e = y - Hx;   t = (v |I - AH|^2 + s |A|^2) / K;   x = F(x + Ae, t / w)

    They are trained with Adam for each channel, on symbols and noise simulated at the given noise variance.
    Published: 1000 steps of 500 vectors from a random start. Compact: 20 steps of 64 from LMMSE filters.
    """

    card = Card(
        summary="A free linear filter a layer, trained anew for every channel",
        paper=PAPER,
        randomised=True,
        training="online, for each channel",
        differences="The compact form takes 20 steps of 64 vectors a channel, where the authors take 1000 of 500."
        " It starts from LMMSE filters, which do the work: on Rayleigh fading it does no better than "
        "with steps=0, so that row shows nothing about MMNet.",
    )

    size: Literal["compact", "published"] = "compact"
    steps: int | None = None

    def __post_init__(self) -> None:
        require_between(0, 10**6, steps=self.steps or 0)

    def _schedule(self) -> tuple[int, int]:
        steps, vectors = _SCHEDULES[self.size]
        return steps if self.steps is None else self.steps, vectors

    def detect(self, obs: Observation) -> Tensor:
        return self._beliefs(obs).denoised(obs.levels).estimates

    def detect_soft(self, obs: Observation) -> Tensor:
        return self._beliefs(obs).llrs(obs.levels)

    def _beliefs(self, obs: Observation) -> Beliefs:
        H, y, noise_var = real_problem(obs)
        groups = zip(*(tensor.split(_CHANNELS_AT_ONCE) for tensor in (obs.H, H, y)), strict=True)
        # Drawn on the processor, so that a run on any device can be replayed on any other.
        generator = torch.Generator().manual_seed(obs.seed)
        beliefs = []
        for channels, matrices, received in groups:
            given = (y.new_tensor(noise_var), obs.levels)
            with torch.enable_grad():
                trained = self._train(channels, matrices, *given, generator)
            _, means, variances = _layers(*trained, matrices, received, *given)
            beliefs.append((means, variances))
        return Beliefs(*map(torch.cat, zip(*beliefs, strict=True)))

    def _train(
        self, channels: Tensor, H: Tensor, noise_var: Tensor, levels: Tensor, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        count, rx, tx = channels.shape

        def normal(*shape: int) -> Tensor:
            return torch.randn(shape, generator=generator).to(H.device)

        if self.size == "published":
            filters = 0.01 * normal(LAYERS, count, tx, rx, 2)
            log_sharpness = 0.1 * normal(LAYERS, count, 1, 2 * tx)
        else:
            filters = _informed_filters(channels, 2 * float(noise_var))
            log_sharpness = H.new_zeros(LAYERS, count, 1, 2 * tx)
        optimizer = torch.optim.Adam([filters.requires_grad_(), log_sharpness.requires_grad_()], lr=1e-3)
        steps, vectors = self._schedule()
        for _ in range(steps):
            x = levels[torch.randint(len(levels), (count, vectors, 2 * tx), generator=generator).to(H.device)]
            y = x @ H.mT + noise_var.sqrt() * normal(count, vectors, 2 * rx)
            optimizer.zero_grad()
            (_layers(filters, log_sharpness, H, y, noise_var, levels)[0] - x).square().mean((2, 3)).sum().backward()
            optimizer.step()
        return filters.detach(), log_sharpness.detach()

    def multiplications(self, scenario: Scenario) -> float:
        """Training included, a backward pass taken as twice a forward one."""
        rx = scenario.rx
        tx = scenario.tx
        steps, vectors = self._schedule()
        start = gram_multiplications(scenario) + LAYERS * (4 * tx**3 // 3 + 4 * rx * tx**2) * (self.size == "compact")
        return start + LAYERS * ((3 * steps + 1) * 4 * rx * tx**2 + (3 * steps * vectors + 1) * 8 * rx * tx)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return self.multiplications(scenario) - (4 + 8 * LAYERS) * scenario.rx * scenario.tx

    def qualifier(self) -> str:
        return "compact, LMMSE start" if self.size == "compact" else ""

"""DetNet, in its first form."""

from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.devices import factorisable
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import gram_multiplications, triangle_multiplications
from mimobench.detectors.learned.layers import affine, matrices
from mimobench.errors import MimobenchError
from mimobench.weights.trainable import Batch, TrainableDetector, TrainingRecipe

COMPACT_LAYERS = 10
MAX_WEIGHTS = 250_000_000


class DetNetwork(nn.Module):
    def __init__(self, users: int, layers: int, hidden: int, memory: int, kept: float, outer: float) -> None:
        super().__init__()
        self.users = users
        self.kept = kept
        self.outer = outer
        self.hidden = matrices(layers, hidden, 3 * users + memory)
        self.output = matrices(layers, users + memory, hidden)
        self.knee = nn.Parameter(torch.full((layers,), 0.1))
        for matrix in (self.hidden, self.output):
            nn.init.normal_(matrix, std=0.01)

    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        """Every layer's estimates, (layers, C, V, K)."""
        gram = H.mT @ H
        matched = y @ H
        x = torch.zeros_like(matched)
        estimates = []
        memory = x.new_zeros(*x.shape[:2], self.output.shape[1] - self.users)
        for hidden, output, knee in zip(self.hidden, self.output, self.knee.abs() + 1e-5, strict=True):
            update = affine(output, affine(hidden, torch.cat([matched, x, x @ gram, memory], -1)).relu())
            x = torch.lerp(self.outer * (update[..., : self.users] / knee).clamp(-1, 1), x, self.kept)
            memory = torch.lerp(update[..., self.users :], memory, self.kept)
            estimates.append(x)
        return torch.stack(estimates)


class DetNet(TrainableDetector):
    """From x = 0 and v = 0, with G = H'H, a layer is

        z = relu(W1 [H'y, x, Gx, v] + c1);   x = a x + (1 - a) psi(W2 z + c2);   v = a v + (1 - a)(W3 z + c3)

    where psi is a clip with a learned knee. Published: 3 Nt layers, 8K hidden units, v of 2K and a = 0.9.
    Compact: 5K hidden units, v of K/8 and a = 0.1, with the `layers` of its weights, or 10 for a new network.
    With `momentum` it has 6K hidden units and v of K, which starts as the previous x.
    """

    card = Card(
        summary="Unfolded projected gradient descent with dense layers",
        paper="Samuel et al. 2017; released code: neevsamuel/DeepMIMODetection",
        needs_noise_var=False,
        differences="What ships is compact: 10 or 30 narrow layers, where the authors have 96 with 25 M weights. It "
        "starts as gradient descent with a soft slicer or with momentum, which does much of its work, and is "
        "trained with SOAP. It says little about the published network.",
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {
        "default": TrainingRecipe(steps=1000, channels=32, vectors=16, rate=2e-4),
        "paper": TrainingRecipe(
            steps=50_000,
            channels=5000,
            vectors=1,
            optimizer="adam",
            rate=1e-4,
            decay_factor=0.97,
            decays=49,
            max_gradient_norm=None,
            informed_start=False,
        ),
    }
    tied_to_size: ClassVar[bool] = True
    _inherited: ClassVar[dict[str, int]] = {"layers": COMPACT_LAYERS, "momentum": False}

    size: Literal["compact", "published"] = "compact"
    layers: int | None = None
    momentum: bool | None = None

    def __post_init__(self) -> None:
        if self.layers is not None:
            require_between(2, 512, layers=self.layers)
        if self.size == "published" and (self.momentum or self.layers not in (None, COMPACT_LAYERS)):
            raise MimobenchError("size=published has its authors' depth and memory; leave out layers and momentum")

    def _shape(self, scenario: Scenario) -> tuple[int, int, int, int]:
        """K, layers, hidden units and the length of v."""
        users = 2 * scenario.tx
        if self.size == "published":
            return users, 3 * scenario.tx, 8 * users, 2 * users
        hidden, memory = (6 * users, users) if self.momentum else (5 * users, users // 8)
        return users, self.layers or COMPACT_LAYERS, hidden, memory

    def build(self, scenario: Scenario) -> DetNetwork:
        if self._count(scenario) > MAX_WEIGHTS:
            raise MimobenchError(
                f"detnet is limited to {MAX_WEIGHTS:,} weights, and {scenario} needs more; use a smaller size"
            )
        outer = float(scenario.levels[-1])
        # The published psi stops at 1, short of the outer level from 64-QAM on.
        kept, limit = (0.9, max(outer, 1.0)) if self.size == "published" else (0.1, outer)
        return DetNetwork(*self._shape(scenario), kept, limit)

    def _start(self, scenario: Scenario, layer: int) -> tuple[float, float]:
        """A layer's step and momentum. Other channels have twice Rayleigh's largest eigenvalue."""
        if self.momentum:
            return (0.9, 0.5) if scenario.channel == "rayleigh" else (0.55, 0.85)
        return ((0.55, 0.9) if scenario.channel == "rayleigh" else (0.2, 0.5))[layer % 2], 0

    @torch.no_grad()
    def initialise(self, network: DetNetwork, scenario: Scenario) -> None:
        """Start as projected gradient descent. Up to 16-QAM, the projection sharpens into a staircase."""
        users = network.users
        layers = len(network.knee)
        identity = torch.eye(network.users)
        levels = scenario.levels if scenario.qam <= 16 else scenario.levels[[0, -1]]
        half = float(levels[1] - levels[0]) / 2
        # On an ill-conditioned channel, a staircase traps what momentum would carry further.
        sharpens = scenario.qam <= 16 and (scenario.channel == "rayleigh" or not self.momentum)
        network.knee.fill_(network.outer)
        for matrix in (network.hidden, network.output):
            matrix.mul_(0.01 if self.momentum else 0.1)  # momentum amplifies what is random in the start
        for layer, (hidden, output) in enumerate(zip(network.hidden, network.output, strict=True)):
            step, push = self._start(scenario, layer)
            descent = torch.kron(torch.tensor([step, 1 + push, -step, -push][: 4 if push else 3]), identity)
            ramp = half * (1 - 0.4 * layer / layers) if sharpens else half
            # A unit for each corner of the staircase but the last, which psi makes.
            corners = ((levels[:-1] + half)[:, None] + torch.tensor([-ramp, ramp])).flatten()[:-1]
            for index, corner in enumerate(corners):
                units = slice(index * users, (index + 1) * users)
                hidden[units, : descent.shape[1]] += descent
                hidden[units, -1] = -corner
                output[:users, units] += (-1) ** index * half / ramp * identity
            output[:users, -1] = levels[0]
            if self.momentum:  # the last K units carry x, raised above the ReLU's corner, into v
                hidden[-users:, users : 2 * users] += identity
                output[users:, -users - 1 : -1] += identity
                hidden[-users:, -1] = network.outer
                output[users:, -1] = -network.outer

    def loss(self, network: DetNetwork, batch: Batch) -> Tensor:
        """Layer j's squared error over that of zero forcing, weighted by ln j."""
        errors = (network(batch.H, batch.y, batch.noise_var) - batch.x).square().sum(-1)
        gram = batch.H.mT @ batch.H + 1e-6 * torch.eye(network.users, device=errors.device)
        forced = torch.linalg.solve(factorisable(gram), factorisable(batch.y @ batch.H).mT).mT.to(gram.device)
        weights = torch.arange(1, len(errors) + 1, device=errors.device).log()
        return weights @ (errors / (forced - batch.x).square().sum(-1).clamp_min(1e-6)).mean((1, 2)) / weights.sum()

    def estimate(self, network: DetNetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return network(H, y, noise_var)[-1]

    def multiplications(self, scenario: Scenario) -> float:
        return self._as_scored(scenario)._count(scenario)

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario)

    def _count(self, scenario: Scenario) -> float:
        users, layers, hidden, memory = self._shape(scenario)
        return gram_multiplications(scenario) + layers * (users**2 + hidden * (4 * users + 2 * memory))

    def qualifier(self) -> str:
        return "compact" if self.size == "compact" else ""

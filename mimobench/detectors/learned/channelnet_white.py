"""ChannelNet behind a whitening of the channel."""

import math
from typing import ClassVar

import torch
from torch import Tensor, nn

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.scenario import Scenario
from mimobench.detectors.learned.channelnet_recipes import ClippedRecipe
from mimobench.detectors.learned.channelnet_white_kernel import EARLY_LOSS
from mimobench.detectors.learned.channelnet_white_network import WhitenedChannelNet
from mimobench.detectors.learned.channelnet_white_plan import HEAD_WIDTH, HINTS
from mimobench.detectors.learned.layers import likeliest_levels
from mimobench.detectors.learned.whitening import least_noise
from mimobench.errors import MimobenchError
from mimobench.weights.trainable import Batch, TrainableDetector, TrainingRecipe

_FIRST_STEP = 1.0
_LATER_STEP = 0.5


class ChannelNetWhite(TrainableDetector):
    """ChannelNet-MLP in `whitenings` rounds, which share the `iterations` equally.

    With v the variances of the errors in x and s the noise variance, a round starts with

        L L' = H diag(v) H' + s I;    A = L^-1 H;    z = L^-1 y;    q = the squared norms of A's columns

    and scales A and z to a mean q of 1. From F = 0, each iteration then runs

        (X, D) = psi_t(F, hints);    F = F + D + diag(1 / q) A' phi_t(A X - z 1')

    A head ends the round with logits, whose variances are the next v. The hints are each component's v, its last mean,
    and the variance 1 / q - v of the noise and interference that it meets. H is first reduced to a square matrix.
    Outside training, s is raised where y shows that it is too low, as it is under CSI error.
    """

    card = Card(
        summary="Our extension of ChannelNet: it runs on a whitened channel, which follows its own uncertainty",
        paper="None. It extends Ye and Liang, On Purely Data-Driven Massive MIMO Detectors, IEEE TSP 2025",
        differences="This is our extension and not the paper's detector, which factors no matrix and takes no noise "
        "variance. It whitens the channel before each few iterations, with the noise variance and the variances of its "
        "own estimates, and its count of multiplications includes that. Its transmit processors are also told each "
        "user's interference, variance and mean, and have a direct path to the features. Each user's step is divided "
        "by its gain. Every round has a small head of its own, with a share in the loss.",
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {
        "default": ClippedRecipe(steps=2000, channels=32, vectors=2, rate=1e-2, max_vector_gradient_norm=6.0)
    }
    _adaptable: ClassVar[tuple[str, ...]] = ("iterations", "whitenings")
    _inherited: ClassVar[dict[str, int]] = {"iterations": 20, "whitenings": 5}

    features: int = 10
    iterations: int | None = None
    whitenings: int | None = None
    kernel: bool = True

    def __post_init__(self) -> None:
        require_between(2, 256, features=self.features)
        for name in self._inherited:
            if getattr(self, name) is not None:
                require_between(1, 512, **{name: getattr(self, name)})
        if self.iterations and self.whitenings and self.iterations % self.whitenings:
            raise MimobenchError(
                f"whitenings={self.whitenings} cannot share iterations={self.iterations} equally; "
                "make iterations a multiple of whitenings"
            )

    def _depth(self) -> tuple[int, int]:
        """The iterations and the whitenings."""
        return self.iterations or self._inherited["iterations"], self.whitenings or self._inherited["whitenings"]

    def build(self, scenario: Scenario) -> WhitenedChannelNet:
        return WhitenedChannelNet(scenario.levels, self.features, *self._depth())

    @torch.no_grad()
    def initialise(self, network: WhitenedChannelNet, scenario: Scenario) -> None:
        """Start as descent on |z - Ax|^2, with x drawn towards the levels by a soft staircase."""
        receive = network.receive
        receive.output.mul_(0.1)
        for layer in (receive.hidden, receive.output):
            layer[:, 0] = 0
            layer[:, :, -1] = 0
        receive.hidden[:, 0, 0] = 0.5
        receive.output[:, 0, 0] = -2 * _LATER_STEP
        receive.output[0, 0, 0] = -2 * _FIRST_STEP

        stairs = min(len(network.levels) - 1, self.features - 1)
        outer = float(network.levels[-1])
        edges = torch.arange(1 - stairs, stairs, 2)
        for group in (network.transmit, network.heads):
            group.output.mul_(0.1)
            group.hidden[:, :stairs] = 0
            group.hidden[:, :stairs, 0] = stairs / outer
            group.hidden[:, :stairs, -1] = -edges
        sent, direct = network.transmit.output.chunk(2, 1)
        sent[:, :, -1] = 0
        sent[:, :, :stairs] = outer / stairs
        direct *= 0.2
        # A stair speaks for the levels on the side of it where x lies.
        network.heads.output[:, :, :stairs] = 2 * (network.levels[:, None] * stairs / outer - edges).sign()

    def _adapted(self, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
        """Stretch the network. Each round repeats the nearest old one, but for the first, whose features are zero."""
        old_rounds = len(tensors["heads.hidden"])
        old_iterations = len(tensors["transmit.hidden"])
        old_each = old_iterations // old_rounds
        whitenings = self.whitenings or old_rounds
        each = (self.iterations or old_iterations) // whitenings
        rounds = torch.tensor(
            [math.ceil(index * (old_rounds - 1) / max(whitenings - 1, 1)) for index in range(whitenings)]
        )
        steps = (rounds[:, None] * old_each + torch.arange(each) * old_each // each).flatten()
        return {name: stack[rounds if name.startswith("heads.") else steps] for name, stack in tensors.items()}

    def loss(self, network: WhitenedChannelNet, batch: Batch) -> Tensor:
        if self.kernel and batch.H.is_cpu:
            return network.compiled_loss(batch)
        *early, last = (
            nn.functional.cross_entropy(logits.flatten(0, 2), batch.labels.flatten())
            for logits in network(batch.H, batch.y, batch.noise_var)
        )
        return last + EARLY_LOSS * sum(early)

    def level_logits(self, network: WhitenedChannelNet, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        if self.kernel and H.is_cpu:
            return network.compiled_logits(H, y, noise_var)
        return network(H, y, torch.maximum(noise_var, least_noise(H, y)))[-1]

    def estimate(self, network: WhitenedChannelNet, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return likeliest_levels(self.level_logits(network, H, y, noise_var), network.levels)

    def multiplications(self, scenario: Scenario) -> float:
        iterations, whitenings = self._as_scored(scenario)._depth()
        antennas = 2 * scenario.rx
        users = 2 * scenario.tx
        features = self.features
        triangle = users * (users + 1) // 2
        # A Cholesky factor, and a product or quotient of two triangles, each take this many.
        pyramid = triangle * (users + 2) // 3
        squaring = antennas * (triangle + users + 1) + pyramid + triangle + users
        whitening = 3 * pyramid + 2 * triangle
        head = users * HEAD_WIDTH * features * (features + HINTS + len(scenario.levels))
        moments = 2 * users * len(scenario.levels)
        iteration = 2 * features * users**2 + users * features * (5 * features + HINTS)
        return squaring + whitenings * (whitening + head + moments) + iterations * iteration

    def channel_multiplications(self, scenario: Scenario) -> float:
        """The square system, and the first whitening: later ones follow each vector's own variances."""
        users = 2 * scenario.tx
        triangle = users * (users + 1) // 2
        return 2 * scenario.rx * triangle + 4 * (triangle * (users + 2) // 3)

"""The network of `channelnet-white`."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from mimobench.detectors.learned import channelnet_white_kernel as kernel
from mimobench.detectors.learned.channelnet_white_plan import HEAD_WIDTH, HINTS, Plan, new_plan, new_tape
from mimobench.detectors.learned.compiled_loss import compiled_loss
from mimobench.detectors.learned.layers import affine, matrices
from mimobench.detectors.learned.whitening import square_link, whitened
from mimobench.weights.trainable import Batch


class Perceptrons(nn.Module):
    """`count` MLPs of one shape, each with one hidden layer."""

    def __init__(self, count: int, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.hidden = matrices(count, hidden, inputs)
        self.output = matrices(count, outputs, hidden)

    def forward(self, inputs: Tensor, index: int) -> Tensor:
        hidden = affine(self.hidden[index], inputs)
        return affine(self.output[index], hidden * (1 + hidden * hidden).rsqrt())

    def rows(self) -> Tensor:
        """A row of weights for each MLP."""
        return torch.cat([self.hidden.flatten(1), self.output.flatten(1)], 1)


class WhitenedChannelNet(nn.Module):
    def __init__(self, levels: Tensor, features: int, iterations: int, whitenings: int) -> None:
        super().__init__()
        self.levels: Tensor
        self.register_buffer("levels", levels, persistent=False)
        self.half_spacing = float(levels[1] - levels[0]) / 2
        self.features = features
        self.iterations = iterations
        self.whitenings = whitenings
        self.transmit = Perceptrons(iterations, features + HINTS, features, 2 * features)
        self.receive = Perceptrons(iterations, features, features, features)
        self.heads = Perceptrons(whitenings, features + HINTS, HEAD_WIDTH * features, len(levels))
        self._tapes: dict[tuple[Plan, int], np.ndarray] = {}

    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        """The logits of every head, (whitenings, C, V, K, levels)."""
        link = square_link(H, y)
        mean = y.new_zeros(*y.shape[:2], H.shape[2])
        variance = torch.full_like(mean, kernel.FIRST_VARIANCE)
        features = y.new_zeros(*mean.shape, self.features)
        each = self.iterations // self.whitenings
        logits = []
        for index in range(self.whitenings):
            matrix, received = (part.to(y) for part in whitened(link, variance, noise_var))
            gain = matrix.square().sum(-2)
            mean_gain = gain.mean(-1, keepdim=True)
            matrix = matrix * mean_gain.rsqrt()[..., None]
            received = received * mean_gain.rsqrt()[..., None]
            steps = (mean_gain / gain)[..., None]
            interference = torch.maximum(1 / gain - variance, kernel.LEAST_INTERFERENCE * variance)
            hints = torch.stack([self._hint(interference), self._hint(variance), mean], -1)
            for iteration in range(index * each, (index + 1) * each):
                sent, direct = self.transmit(torch.cat([features, hints], -1), iteration).chunk(2, -1)
                features = features + direct + steps * (matrix.mT @ self.receive(matrix @ sent - received, iteration))
            logits.append(self.heads(torch.cat([features, hints], -1), index))
            # No gradient flows through a whitening: in trials it gained little.
            probabilities = logits[-1].detach().softmax(-1)
            mean = probabilities @ self.levels
            variance = probabilities @ self.levels.square() - mean.square()
            variance = variance + kernel.LEAST_VARIANCE * self.half_spacing**2
        return torch.stack(logits)

    def _hint(self, variance: Tensor) -> Tensor:
        """A variance on a scale from -2 to 2, so that an unseen SNR gives no unseen input."""
        deviation = variance.sqrt()
        return 4 * deviation / (deviation + self.half_spacing / 2) - 2

    def compiled_logits(self, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        """The logits of the last head, with a noise variance of at least `least_noise`."""
        plan = self._plan(H, history=False)
        logits = np.empty((*y.shape[:2], plan.users, plan.levels), np.float32)
        weights, *problem = (
            part.detach().contiguous().numpy() for part in (self._flat(), self.levels, H, y, noise_var)
        )
        kernel.infer(plan, weights, self._tape(plan, 0), *problem, logits)
        return torch.from_numpy(logits)

    def compiled_loss(self, batch: Batch, limit: float = math.inf) -> Tensor:
        """The heads' weighted cross-entropy. Its gradient is the mean of the vectors' own, each cut to `limit`."""
        plan = self._plan(batch.H, history=True)
        levels = self.levels.numpy()

        def differentiate(thread: int, weights: np.ndarray, share: Batch, gradients: np.ndarray) -> float:
            problem = (part.contiguous().numpy() for part in (share.H, share.y, share.noise_var, share.labels))
            tape = self._tape(plan, thread)
            return kernel.differentiate(plan, weights, tape, levels, *problem, gradients, limit * plan.users)

        return compiled_loss(self._flat(), batch, differentiate)

    def _flat(self) -> Tensor:
        iterations = torch.cat([self.transmit.rows(), self.receive.rows()], 1)
        return torch.cat([iterations.flatten(), self.heads.rows().flatten()])

    def _plan(self, H: Tensor, history: bool) -> Plan:
        _, antennas, users = H.shape
        sizes = (self.features, len(self.levels), self.iterations, self.whitenings)
        return new_plan(antennas, users, *sizes, history)

    def _tape(self, plan: Plan, thread: int) -> np.ndarray:
        if (plan, thread) not in self._tapes:
            self._tapes[plan, thread] = new_tape(plan)
        return self._tapes[plan, thread]

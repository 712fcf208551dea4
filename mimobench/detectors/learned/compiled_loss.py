"""Hand PyTorch a loss whose gradient comes from a kernel."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mimobench.kernels.simd import aligned_zeros, padded
from mimobench.weights.trainable import Batch

Differentiate = Callable[[int, np.ndarray, Batch, np.ndarray], float]


def compiled_loss(weights: Tensor, batch: Batch, differentiate: Differentiate) -> Tensor:
    """The mean loss of a batch's labels, with its channels shared out among PyTorch's number of threads.

    `differentiate(thread, weights, share, gradients)` returns the summed loss of a share of the batch, and adds its
    gradient to `gradients[0]`. `gradients[1]` is spare.
    """
    return _CompiledLoss.apply(weights, batch, differentiate)


class _CompiledLoss(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, weights: Tensor, batch: Batch, differentiate: Differentiate) -> Tensor:
        threads = torch.get_num_threads()
        flat = weights.detach().numpy()
        gradients = aligned_zeros(threads, 2, padded(len(flat)))

        def loss_of(thread: int) -> float:
            share = Batch(*(part.detach().tensor_split(threads)[thread] for part in batch))
            return differentiate(thread, flat, share, gradients[thread])

        if threads == 1:
            total = loss_of(0)
        else:
            with ThreadPoolExecutor(threads) as pool:
                total = sum(pool.map(loss_of, range(threads)))
        ctx.gradient = gradients[:, 0, : len(flat)].sum(0) / batch.labels.numel()
        return torch.tensor(total / batch.labels.numel())

    @staticmethod
    def backward(ctx: Any, scale: Tensor) -> tuple[Tensor | None, ...]:
        return torch.from_numpy(ctx.gradient) * scale, None, None

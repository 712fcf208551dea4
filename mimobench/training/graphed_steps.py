"""Training steps that are recorded once, as a CUDA graph, and then replayed.

A small batch keeps a GPU busy for less time than Python takes to ask for the step. So the steps come in bursts. A
burst's batches are drawn together, while the GPU works on the burst before, and the processor waits only at its end.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from mimobench.training.draws import Draws
from mimobench.weights.base import TrainingRecipe
from mimobench.weights.trainable import Batch

_BURST_VECTORS = 8192


class GraphedSteps:
    """`differentiate(batch)` fills the gradients and returns the loss, and must never wait for the GPU."""

    def __init__(
        self,
        differentiate: Callable[[Batch], Tensor],
        optimizer: torch.optim.Optimizer,
        draws: Draws,
        recipe: TrainingRecipe,
        seed: int,
        device: str,
    ) -> None:
        self._differentiate = differentiate
        self._optimizer = optimizer
        self._recipe = recipe
        self._seed = seed
        self._device = device
        # Most of a draw from a bank is the copying of its matrices. The stages work on the processor.
        if draws.matrices is not None and not draws.stages:
            draws = replace(draws, matrices=draws.matrices.to(device))
        self._draws = draws
        self._burst_steps = max(1, _BURST_VECTORS // (recipe.channels * recipe.vectors))
        self._drawn: dict[int, Batch] = {}
        self._stream = torch.cuda.Stream(device)
        self._graph: torch.cuda.CUDAGraph | None = None
        self._recorded_batch: Batch
        self._summed_loss = torch.zeros((), device=device)

    def steps_left_in_burst(self, step: int) -> int:
        return self._burst_steps - step % self._burst_steps

    def take(self, first_step: int, rates: list[float]) -> float:
        """One step at each rate, all within one burst. Returns their mean loss."""
        burst, first = divmod(first_step, self._burst_steps)
        batches = self._drawn.pop(burst, None) or self._draw(burst)
        self._stream.wait_stream(torch.cuda.current_stream(self._device))
        with torch.cuda.stream(self._stream):
            self._summed_loss.zero_()
            for index, rate in enumerate(rates, first):
                self._step(Batch(*(part[index] for part in batches)), rate)
        self._drawn = {burst + 1: self._draw(burst + 1)}
        self._stream.synchronize()
        return self._summed_loss.item() / len(rates)

    def _draw(self, burst: int) -> Batch:
        """With a first axis for the steps."""
        channels = self._burst_steps * self._recipe.channels
        batch, _ = self._draws.of_step(channels, self._recipe.vectors, self._seed, burst)
        return Batch(*(part.to(self._device).unflatten(0, (self._burst_steps, -1)) for part in batch))

    def _step(self, batch: Batch, rate: float) -> None:
        self._optimizer.param_groups[0]["lr"].fill_(rate)
        if self._graph:
            for recorded, part in zip(self._recorded_batch, batch, strict=True):
                recorded.copy_(part)
            self._graph.replay()
            return
        # The first step runs as usual, which compiles its kernels and makes the optimiser's state.
        self._recorded_batch = Batch(*(part.clone() for part in batch))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "This instance was constructed with capturable=True")
            self._update()
        self._graph = torch.cuda.CUDAGraph()
        with torch.cuda.graph(self._graph, stream=self._stream, capture_error_mode="thread_local"):
            self._update()

    def _update(self) -> None:
        self._optimizer.zero_grad()
        self._summed_loss += self._differentiate(self._recorded_batch).detach()
        self._optimizer.step()

"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of Shampoo's two factors."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from mimobench.contract.devices import factorisable, widened

BETAS = (0.95, 0.99)
EPSILON = 1e-8
LARGEST_ROTATED_SIDE = 512


class Soap(torch.optim.Optimizer):
    """The last two axes of a parameter are a matrix, and any before them a stack. A vector gets plain Adam."""

    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    parameter.sub_(_direction(parameter.grad, self.state[parameter]), alpha=group["lr"])


def _direction(gradient: Tensor, state: dict[str, Tensor]) -> Tensor:
    if not state:
        state.update(step=torch.zeros(()), mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
    step = int(state["step"].add_(1))
    if gradient.ndim >= 2:
        for side, matrix in (("left", gradient), ("right", gradient.mT)):
            if 1 < matrix.shape[-2] <= LARGEST_ROTATED_SIDE:
                _track_basis(matrix, state, side, step)
    state["mean"].lerp_(gradient, 1 - BETAS[0])
    state["square"].lerp_(_rotate(gradient, state).square(), 1 - BETAS[1])
    spread = (state["square"] / (1 - BETAS[1] ** step)).sqrt_().add_(EPSILON)
    direction = _rotate(state["mean"], state) / spread.mul_(1 - BETAS[0] ** step)
    return _rotate(direction, state, back=True)


def _rotate(matrix: Tensor, state: dict[str, Tensor], back: bool = False) -> Tensor:
    if "left" in state:
        matrix = (state["left"] if back else state["left"].mT) @ matrix
    if "right" in state:
        matrix = matrix @ (state["right"].mT if back else state["right"])
    return matrix


def _track_basis(matrix: Tensor, state: dict[str, Tensor], side: str, step: int) -> None:
    outer = matrix @ matrix.mT
    factor = f"{side}_factor"
    if side not in state:
        state[factor] = outer
        state[side] = torch.linalg.eigh(widened(outer))[1].flip(-1).to(outer.dtype).to(outer.device).contiguous()
        return
    state[factor].lerp_(outer, 1 - BETAS[1])
    if step % (5 if outer.shape[-1] <= 64 else 20):
        return
    # One step of orthogonal iteration, with the directions sorted first; their second moments follow them.
    scale = state[factor].amax((-2, -1), keepdim=True).clamp_min(1e-30)
    image = (state[factor] / scale) @ state[side] + 1e-9 * state[side]
    order = (state[side] * image).sum(-2, keepdim=True).argsort(dim=-1, descending=True, stable=True)
    state[side] = torch.linalg.qr(factorisable(image.take_along_dim(order, -1)))[0].to(image.device).contiguous()
    axis, index = (-2, order.mT) if side == "left" else (-1, order)
    state["square"] = state["square"].take_along_dim(index, axis)

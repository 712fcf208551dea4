"""A small learned detector: projected gradient steps with momentum, unfolded into layers."""

import torch
from torch import nn

from mimobench import Card, TrainableDetector, TrainingRecipe


class Network(nn.Module):
    """Each layer learns three numbers: its step, its momentum, and how sharply it pulls towards the levels."""

    def __init__(self, levels: torch.Tensor, layers: int, momentum: bool) -> None:
        super().__init__()
        self.register_buffer("levels", levels, persistent=False)
        self.steps = nn.Parameter(torch.full((layers,), 0.7))
        self.momenta = nn.Parameter(torch.full((layers,), 0.3))
        self.log_sharpness = nn.Parameter(torch.linspace(0.0, 1.0, layers))
        self.momentum = momentum

    def forward(self, H: torch.Tensor, y: torch.Tensor, noise_var: torch.Tensor) -> torch.Tensor:
        return self.logits(H, y).softmax(-1) @ self.levels

    def logits(self, H: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        gram = H.mT @ H
        matched = y @ H
        gains = gram.diagonal(dim1=-2, dim2=-1)[:, None]
        # In units of the gap between two levels, so that the weights serve any modulation.
        gap = self.levels[1] - self.levels[0]
        x = torch.zeros_like(matched)
        velocity = torch.zeros_like(matched)
        for step, momentum, log_sharpness in zip(self.steps, self.momenta, self.log_sharpness, strict=True):
            carried = momentum * velocity if self.momentum else 0
            velocity = carried + step * (matched - x @ gram) / gains
            distances = ((x + velocity)[..., None] - self.levels) / gap
            logits = -log_sharpness.exp() * distances**2
            x = logits.softmax(-1) @ self.levels
        return logits


class Unfolded(TrainableDetector):
    card = Card(summary="Unfolded projected gradient steps with momentum", needs_noise_var=False)
    recipes = {"default": TrainingRecipe(steps=400, channels=32, vectors=8, optimizer="adam", rate=0.03)}
    tied_to_modulation = False

    layers: int = 12
    momentum: bool = True

    def build(self, scenario):
        return Network(scenario.levels, self.layers, self.momentum)

    def level_logits(self, network, H, y, noise_var):
        return network.logits(H, y)

"""An observation from a dataset's block."""

import math
from collections.abc import Collection
from functools import cache

import numpy as np
import torch

from mimobench.contract.observation import Observation
from mimobench.data.blocks import Block
from mimobench.data.layout import axes_of
from mimobench.data.recipe import Recipe
from mimobench.signal.qam import Qam


@cache
def _points(order: int) -> np.ndarray:
    return Qam(order).points


def observation(
    recipe: Recipe,
    block: Block,
    snr_db: float,
    channels: slice,
    device: str = "cpu",
    seed: int = 0,
    accepts: Collection[str] = (),
) -> Observation:
    """Copies of the data, so that a detector cannot spoil them, at the scale E|H_ij|^2 = 1/Nr.

    Of the optional fields, it has those in `accepts` that a stage of the recipe gives.
    """
    point = recipe.snr_db.index(snr_db)
    arrays = {name: (values[point] if "point" in axes_of(name) else values)[channels] for name, values in block.items()}
    power = recipe.entry_power * recipe.rx
    if math.isclose(power, 1):
        power = 1.0

    def tensor(values: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(np.array(values, order="C")).to(device)

    y = tensor(arrays["y"])
    H = tensor(arrays["H"])
    if power != 1:
        y /= math.sqrt(power)
        H /= math.sqrt(power)
    told = {
        stage.told_as: tensor(stage.told(arrays, 1 / math.sqrt(power)))
        for stage in recipe.stages
        if stage.told_as and stage.told_as in accepts
    }
    noise_var = recipe.noise_var[point] / power
    return Observation(y=y, H=H, noise_var=noise_var, constellation=tensor(_points(recipe.qam)), seed=seed, **told)

"""An observation or slots from a dataset's block."""

import math
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np
import torch

from mimobench.channels.stages.interference import Interference
from mimobench.contract.method import OPTIONAL_FIELDS
from mimobench.contract.observation import Observation
from mimobench.contract.receiver import ChannelEstimate
from mimobench.contract.slot import Slot
from mimobench.data.blocks import Block
from mimobench.data.layout import axes_of
from mimobench.data.recipe import Recipe
from mimobench.data.slot_channels import SlotChannels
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
    copy: bool = True,
) -> Observation:
    """Copies of the data, so that a detector cannot spoil them, at the scale E|H_ij|^2 = 1/Nr.

    Of the optional fields, it has those in `accepts` that a stage of the recipe gives. Without `copy`, for a
    detector that is known to write to nothing, it may share the block's memory.
    """
    scaled = _Scaled(recipe, block, snr_db, channels, device)
    return Observation(y=scaled.array("y", copy), H=scaled.array("H", copy), seed=seed, **scaled.shared(accepts))


def slot_of(recipe: Recipe, block: Block, snr_db: float, slots: slice, device: str = "cpu", seed: int = 0) -> Slot:
    """The same for a block of slots. It has every optional field that a stage gives."""
    scaled = _Scaled(recipe, block, snr_db, slots, device)
    grid = recipe.transmitter.grid
    return Slot(
        y=scaled.array("y"),
        pilots=scaled.tensor(grid.pilots),
        data=scaled.tensor(grid.data),
        seed=seed,
        _transmitter=recipe.transmitter,
        **scaled.shared(OPTIONAL_FIELDS),
    )


def true_estimate(
    recipe: Recipe, channels: SlotChannels, snr_db: float, slots: slice, device: str = "cpu"
) -> ChannelEstimate:
    """The truth, at the scale of `slot_of`. It may share the memory of `channels`."""
    amplitude = 1 / math.sqrt(_power_of(recipe))

    def tensor(values: np.ndarray, gain: float) -> torch.Tensor:
        chosen = values[slots] if gain == 1 else values[slots] * np.float32(gain)
        return torch.from_numpy(np.require(chosen, requirements="W")).to(device)

    H = tensor(channels.users, amplitude)
    no_error = torch.zeros((1,) * H.ndim, device=device)
    for stage in recipe.stages:
        if isinstance(stage, Interference) and channels.others is not None:
            gain = stage.power_gain(recipe.noise_var[recipe.snr_db.index(snr_db)], recipe.entry_power)
            return ChannelEstimate(H, no_error, tensor(channels.others, amplitude * math.sqrt(gain)))
    return ChannelEstimate(H, no_error)


def _power_of(recipe: Recipe) -> float:
    """Of the stored channels, over that of those which a detector is given."""
    power = recipe.entry_power * recipe.rx
    return 1.0 if math.isclose(power, 1) else power


class _Scaled:
    """Some channels of a block, at one point."""

    def __init__(self, recipe: Recipe, block: Block, snr_db: float, channels: slice, device: str) -> None:
        self._recipe = recipe
        self._device = device
        self._point = recipe.snr_db.index(snr_db)
        self._power = _power_of(recipe)
        self._arrays = {
            name: (values[self._point] if "point" in axes_of(name) else values)[channels]
            for name, values in block.items()
        }

    def tensor(self, values: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(np.array(values, order="C")).to(self._device)

    def array(self, name: str, copy: bool = True) -> torch.Tensor:
        if not copy and self._power == 1:
            return torch.from_numpy(np.require(self._arrays[name], requirements=["C", "W"])).to(self._device)
        values = self.tensor(self._arrays[name])
        if self._power != 1:
            values /= math.sqrt(self._power)
        return values

    def shared(self, accepts: Collection[str]) -> dict[str, Any]:
        """The fields that an observation and a slot both have."""
        recipe = self._recipe
        told = {
            stage.told_as: self.tensor(stage.told(self._arrays, 1 / math.sqrt(self._power)))
            for stage in recipe.stages
            if stage.told_as and stage.told_as in accepts
        }
        noise_var = recipe.noise_var[self._point] / self._power
        return {"noise_var": noise_var, "constellation": self.tensor(_points(recipe.qam)), **told}

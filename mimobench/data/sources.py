"""The random numbers of a dataset's channels and noise, for flat sets and slots alike."""

import math
from dataclasses import dataclass

import numpy as np

from mimobench.channels import power_spread
from mimobench.channels.models.base import Drops
from mimobench.channels.noises import NOISES
from mimobench.channels.pairs import Pairs, gaussian_matrices
from mimobench.channels.portable import Purpose, normals, uniform_bits
from mimobench.data.recipe import Recipe


def normals_of(seed: int, purpose: int, channels: range, *shape: int) -> np.ndarray:
    """Standard normals (channels, *shape)."""
    return np.stack([normals(seed, purpose, channel, math.prod(shape)).reshape(shape) for channel in channels])


def unit_noise(recipe: Recipe, channels: range, vectors: int) -> Pairs:
    """(C, V, Nr, 2), with unit variance in each real part."""
    law = NOISES[recipe.noise]
    count = 2 * vectors * recipe.rx
    draws = (normals(recipe.seed, Purpose.NOISE, channel, law.normals * count) for channel in channels)
    noise = np.stack([law.draw(values.reshape(count, law.normals).T) for values in draws])
    return noise.reshape(len(channels), vectors, recipe.rx, 2)


def user_amplitudes(recipe: Recipe, channels: range) -> np.ndarray:
    """(C, Nt), for a recipe with a spread of powers."""
    assert recipe.power_spread_db
    picks = [uniform_bits(recipe.seed, Purpose.USER_POWER, c, recipe.tx, power_spread.BITS) for c in channels]
    return power_spread.amplitudes(recipe.power_spread_db)[np.stack(picks)]


@dataclass(frozen=True)
class PortableSource:
    """What a model draws the users' channels from, or with `of_others` those of the users of other cells."""

    recipe: Recipe
    channels: range
    of_others: bool = False

    @property
    def size(self) -> tuple[int, int]:
        return self.recipe.rx, self.recipe.other_users if self.of_others else self.recipe.tx

    def rayleigh(self) -> Pairs:
        purpose = Purpose.OTHERS_CHANNEL if self.of_others else Purpose.CHANNEL
        return gaussian_matrices(self.recipe.seed, purpose, self.channels, *self.size, self.recipe.entry_power)

    def normals(self, count: int) -> np.ndarray:
        purpose = Purpose.OTHERS_MODEL if self.of_others else Purpose.MODEL
        return normals_of(self.recipe.seed, purpose, self.channels, count)

    def drops(self) -> Drops:
        return Drops(self.recipe.seed, stream=int(self.of_others), numbers=self.channels)

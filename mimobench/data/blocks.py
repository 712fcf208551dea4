"""Make one block of a dataset from its recipe, and digest blocks."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from mimobench.channels import power_spread
from mimobench.channels.models.base import Drops
from mimobench.channels.noises import NOISES
from mimobench.channels.pairs import Pairs, gaussian_matrices, to_complex64, to_pairs, transmit
from mimobench.channels.portable import Purpose, normals, uniform_bits
from mimobench.channels.stages.base import Link
from mimobench.data.layout import channel_axis
from mimobench.data.recipe import Recipe
from mimobench.signal.qam import Qam

Block: TypeAlias = dict[str, np.ndarray]
CHECKSUM_BYTES = 32


class Matrices(Protocol):
    """What a block needs of a bank."""

    @property
    def drops(self) -> np.ndarray: ...

    def read(self, matrices: range) -> np.ndarray: ...


def make_block(recipe: Recipe, index: int, bank: Matrices | None = None) -> Block:
    channels = recipe.block_range(index)
    qam = Qam(recipe.qam)
    # y is made from the rounded values that are stored, so a reader can recover the noise.
    H = to_pairs(to_complex64(_matrices(recipe, channels, bank)))
    count = recipe.vectors * recipe.tx
    symbols = np.stack([uniform_bits(recipe.seed, Purpose.SYMBOLS, channel, count, qam.bits) for channel in channels])
    symbols = symbols.reshape(len(channels), recipe.vectors, recipe.tx)
    clean = transmit(H, to_pairs(qam.points[symbols]))
    noise = _noise(recipe, channels).reshape(clean.shape)
    y = np.empty((len(recipe.snr_db), *clean.shape), np.float32)
    for point, power in enumerate(recipe.noise_var):
        y[point] = clean + math.sqrt(power / 2) * noise
    link = Link(H, H, y, np.reshape(recipe.noise_var, (-1, 1, 1, 1)), recipe.entry_power)
    for stage in recipe.stages:
        link = stage.apply(link, partial(_normals, recipe.seed, stage.stream, channels))
    arrays = {"H": link.H, "y": link.y, "symbols": symbols, **link.arrays}
    if bank is not None:
        arrays["drop"] = bank.drops[channels.start : channels.stop]
    return {name: _as_stored(arrays[name], shape, dtype) for name, (shape, dtype) in recipe.layout.items()}


def _as_stored(values: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    values = to_complex64(values) if dtype.kind == "c" else values.astype(dtype, copy=False)
    # A stage's array that is the same for every vector may still have that axis.
    return values if values.ndim == len(shape) else values.squeeze(-2)


def _normals(seed: int, purpose: int, channels: range, *shape: int) -> np.ndarray:
    return np.stack([normals(seed, purpose, channel, math.prod(shape)).reshape(shape) for channel in channels])


def _noise(recipe: Recipe, channels: range) -> np.ndarray:
    """At unit variance, (C, 2 V Nr)."""
    law = NOISES[recipe.noise]
    count = 2 * recipe.vectors * recipe.rx
    draws = (normals(recipe.seed, Purpose.NOISE, channel, law.normals * count) for channel in channels)
    return np.stack([law.draw(values.reshape(count, law.normals).T) for values in draws])


@dataclass(frozen=True)
class _PortableSource:
    recipe: Recipe
    channels: range

    @property
    def size(self) -> tuple[int, int]:
        return self.recipe.rx, self.recipe.tx

    def rayleigh(self) -> Pairs:
        return gaussian_matrices(self.recipe.seed, Purpose.CHANNEL, self.channels, *self.size, self.recipe.entry_power)

    def normals(self, count: int) -> np.ndarray:
        return _normals(self.recipe.seed, Purpose.MODEL, self.channels, count)

    def drops(self) -> Drops:
        return Drops(self.recipe.seed, stream=0, numbers=self.channels)


def _matrices(recipe: Recipe, channels: range, bank: Matrices | None) -> Pairs:
    seed = recipe.seed
    tx = recipe.tx
    if model := recipe.model:
        matrices = model.draw(_PortableSource(recipe, channels))
    else:
        assert bank is not None
        matrices = to_pairs(bank.read(channels)[:, :, :tx])
    if recipe.power_spread_db:
        picks = np.stack([uniform_bits(seed, Purpose.USER_POWER, c, tx, power_spread.BITS) for c in channels])
        matrices = matrices * power_spread.amplitudes(recipe.power_spread_db)[picks][:, None, :, None]
    return matrices


def joined(blocks: list[Block]) -> Block:
    return {name: np.concatenate([block[name] for block in blocks], channel_axis(name)) for name in blocks[0]}


def block_checksum(block: Block) -> bytes:
    """SHA-256 of each array's name, shape and little-endian bytes, in order of name."""
    digest = hashlib.sha256()
    for name, array in sorted(block.items()):
        digest.update(f"{name}:{'x'.join(map(str, array.shape))}:".encode())
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.digest()


def content_digest(recipe: Recipe, checksums: Iterable[bytes]) -> str:
    return hashlib.sha256(block_checksum(recipe.constants) + b"".join(checksums)).hexdigest()

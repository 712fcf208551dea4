"""Make one block of a dataset from its recipe, and digest blocks."""

import hashlib
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from mimobench.channels.pairs import Pairs, to_complex64, to_pairs, transmit
from mimobench.channels.portable import Purpose, uniform_bits
from mimobench.channels.stages.base import Link
from mimobench.data.layout import axes_of, channel_axis
from mimobench.data.recipe import Recipe
from mimobench.data.slot_blocks import make_slots
from mimobench.data.slot_channels import SlotBank
from mimobench.data.sources import PortableSource, normals_of, unit_noise, user_amplitudes
from mimobench.signal.qam import Qam

Block: TypeAlias = dict[str, np.ndarray]
CHECKSUM_BYTES = 32


class Matrices(SlotBank, Protocol):
    """What a block needs of a bank."""

    def read(self, matrices: range) -> np.ndarray: ...


def make_block(recipe: Recipe, index: int, bank: Matrices | None = None) -> Block:
    channels = recipe.block_range(index)
    if recipe.slot:
        return make_slots(recipe, channels, bank)
    qam = Qam(recipe.qam)
    # y is made from the rounded values that are stored, so a reader can recover the noise.
    H = to_pairs(to_complex64(_matrices(recipe, channels, bank)))
    count = recipe.vectors * recipe.tx
    symbols = np.stack([uniform_bits(recipe.seed, Purpose.SYMBOLS, channel, count, qam.bits) for channel in channels])
    symbols = symbols.reshape(len(channels), recipe.vectors, recipe.tx)
    clean = transmit(H, to_pairs(qam.points[symbols]))
    noise = unit_noise(recipe, channels, recipe.vectors)
    y = np.empty((len(recipe.snr_db), *clean.shape), np.float32)
    for point, power in enumerate(recipe.noise_var):
        y[point] = clean + math.sqrt(power / 2) * noise
    link = Link(H, H, y, np.reshape(recipe.noise_var, (-1, 1, 1, 1)), recipe.entry_power)
    for stage in recipe.stages:
        link = stage.apply(link, partial(normals_of, recipe.seed, stage.stream, channels))
    arrays = {"H": link.H, "y": link.y, "symbols": symbols, **link.arrays}
    if bank is not None:
        arrays["drop"] = bank.drops[channels.start : channels.stop]
    return {name: _as_stored(arrays[name], shape, dtype) for name, (shape, dtype) in recipe.layout.items()}


def _as_stored(values: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    values = to_complex64(values) if dtype.kind == "c" else values.astype(dtype, copy=False)
    # A stage's array that is the same for every vector may still have that axis.
    return values if values.ndim == len(shape) else values.squeeze(-2)


def _matrices(recipe: Recipe, channels: range, bank: Matrices | None) -> Pairs:
    if model := recipe.model:
        matrices = model.draw(PortableSource(recipe, channels))
    else:
        assert bank is not None
        matrices = to_pairs(bank.read(channels)[:, :, : recipe.tx])
    if recipe.power_spread_db:
        matrices = matrices * user_amplitudes(recipe, channels)[:, None, :, None]
    return matrices


def joined(blocks: list[Block]) -> Block:
    return {name: np.concatenate([block[name] for block in blocks], channel_axis(name)) for name in blocks[0]}


def at_one_point(block: Block, point: int) -> Block:
    """A copy of that point alone, which keeps its axis. The arrays that all points share are not copied."""
    return {name: values[[point]] if "point" in axes_of(name) else values for name, values in block.items()}


def read_channels(recipe: Recipe, channels: range, point: int, read_block: Callable[[int], Block]) -> Block:
    """Some consecutive channels at one point, which keeps its axis, from the blocks that hold them."""
    indices = recipe.blocks_holding(channels)
    pieces = [at_one_point(read_block(index), point) for index in indices]
    block = pieces[0] if len(pieces) == 1 else joined(pieces)
    first = channels.start - recipe.block_range(indices[0]).start
    span = slice(first, first + len(channels))
    return {name: values[:, span] if channel_axis(name) else values[span] for name, values in block.items()}


def at_every_point(block: Block, points: int) -> Block:
    """A block of one point, repeated at no cost, so that it can be indexed as the whole one is."""
    return {
        name: np.broadcast_to(values, (points, *values.shape[1:])) if "point" in axes_of(name) else values
        for name, values in block.items()
    }


def block_checksum(block: Block) -> bytes:
    """SHA-256 of each array's name, shape and little-endian bytes, in order of name."""
    digest = hashlib.sha256()
    for name, array in sorted(block.items()):
        digest.update(f"{name}:{'x'.join(map(str, array.shape))}:".encode())
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.digest()


def content_digest(recipe: Recipe, checksums: Iterable[bytes]) -> str:
    return hashlib.sha256(block_checksum(recipe.constants) + b"".join(checksums)).hexdigest()

"""Make one block of a dataset from its recipe, and digest blocks."""

import hashlib
import math
from collections.abc import Iterable
from typing import Protocol, TypeAlias

import numpy as np

from mimobench.channels import power_spread
from mimobench.channels.noises import NOISES
from mimobench.channels.pairs import Pairs, gaussian_matrices, to_complex64, to_pairs, transmit
from mimobench.channels.portable import Purpose, normals, uniform_bits
from mimobench.data.recipe import Recipe
from mimobench.signal.qam import Qam
from mimobench.signal.snr import from_decibels

Block: TypeAlias = dict[str, np.ndarray]
CHECKSUM_BYTES = 32


class Matrices(Protocol):
    """What a block needs of a bank."""

    @property
    def drops(self) -> np.ndarray: ...

    def read(self, matrices: range) -> np.ndarray: ...


def make_block(recipe: Recipe, index: int, bank: Matrices | None = None) -> Block:
    channels, seed, qam = recipe.block_range(index), recipe.seed, Qam(recipe.qam)
    block: Block = {"H": to_complex64(_matrices(recipe, channels, bank))}
    if bank is not None:
        block["drop"] = bank.drops[channels.start : channels.stop]
    # y is made from the rounded values that are stored, so a reader can recover the noise.
    true = to_pairs(block["H"])
    if recipe.csi_snr_db is not None:
        variance = recipe.entry_power / from_decibels(recipe.csi_snr_db)
        error = gaussian_matrices(seed, Purpose.CSI_ERROR, channels, recipe.rx, recipe.tx, variance)
        block["H_true"], block["H"] = block["H"], to_complex64(true + error)
    shape = (len(channels), recipe.vectors, -1)
    symbols = [uniform_bits(seed, Purpose.SYMBOLS, c, recipe.vectors * recipe.tx, qam.bits) for c in channels]
    block["symbols"] = np.reshape(symbols, shape)
    clean = transmit(true, to_pairs(qam.points[block["symbols"]]))
    law = NOISES[recipe.noise]
    draws = (normals(seed, Purpose.NOISE, c, law.normals * clean[0].size) for c in channels)
    noise = np.reshape([law.draw(values.reshape(-1, law.normals).T) for values in draws], clean.shape)
    block["y"] = np.stack([to_complex64(clean + math.sqrt(power / 2) * noise) for power in recipe.noise_var])
    return block


def _matrices(recipe: Recipe, channels: range, bank: Matrices | None) -> Pairs:
    seed, tx = recipe.seed, recipe.tx
    if model := recipe.model:
        matrices = model.draw(
            gaussian_matrices(seed, Purpose.CHANNEL, channels, recipe.rx, tx, recipe.entry_power),
            lambda count: np.stack([normals(seed, Purpose.MODEL, c, count) for c in channels]),
        )
    else:
        assert bank is not None
        matrices = to_pairs(bank.read(channels)[:, :, :tx])
    if recipe.power_spread_db:
        picks = np.stack([uniform_bits(seed, Purpose.USER_POWER, c, tx, power_spread.BITS) for c in channels])
        matrices = matrices * power_spread.amplitudes(recipe.power_spread_db)[picks][:, None, :, None]
    return matrices


def block_checksum(block: Block) -> bytes:
    """SHA-256 of each array's name, shape and little-endian bytes, in order of name."""
    digest = hashlib.sha256()
    for name, array in sorted(block.items()):
        digest.update(f"{name}:{'x'.join(map(str, array.shape))}:".encode())
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.digest()


def content_digest(recipe: Recipe, checksums: Iterable[bytes]) -> str:
    return hashlib.sha256(block_checksum(recipe.constants) + b"".join(checksums)).hexdigest()

"""Make one block of a dataset from its recipe, and digest blocks."""

import hashlib
import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from mimobench.channels.models import correlate, gaussian_matrices, to_complex64, to_pairs, transmit
from mimobench.channels.noise import unit_noise
from mimobench.channels.portable import Purpose, uniform_bits
from mimobench.data.bank import Bank
from mimobench.data.recipe import Recipe
from mimobench.signal.qam import Qam
from mimobench.signal.snr import from_decibels

Block: TypeAlias = dict[str, np.ndarray]
CHECKSUM_BYTES = 32


def make_block(recipe: Recipe, index: int, bank: Bank | None = None) -> Block:
    channels, seed, qam = recipe.block_range(index), recipe.seed, Qam(recipe.qam)
    block: Block = {}
    if bank is not None:
        block["H"], block["drop"] = bank.read(channels), bank.drops[channels.start : channels.stop]
    else:
        drawn = gaussian_matrices(seed, Purpose.CHANNEL, channels, recipe.rx, recipe.tx, recipe.entry_power)
        block["H"] = to_complex64(correlate(drawn, recipe.rho) if recipe.rho else drawn)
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
    noise = np.reshape([unit_noise(recipe.noise, seed, c, clean[0].size) for c in channels], clean.shape)
    block["y"] = np.stack([to_complex64(clean + math.sqrt(power / 2) * noise) for power in recipe.noise_var])
    return block


def block_checksum(block: Block) -> bytes:
    """SHA-256 of each array's name, shape and little-endian bytes, in order of name."""
    digest = hashlib.sha256()
    for name, array in sorted(block.items()):
        digest.update(f"{name}:{'x'.join(map(str, array.shape))}:".encode())
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.digest()


def content_digest(recipe: Recipe, checksums: Iterable[bytes]) -> str:
    return hashlib.sha256(block_checksum(recipe.constants) + b"".join(checksums)).hexdigest()

"""Where a worker gets its blocks."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from mimobench.data.blocks import Block, at_every_point, block_checksum, make_block, read_channels
from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.data.slot_channels import SlotChannels, slot_channels
from mimobench.data.writing import shipped_bank_of
from mimobench.errors import MimobenchError
from mimobench.scoring.portions import Portion

# A portion may lie in several blocks, and its other points are scored next.
_BLOCKS_KEPT = 4
_bank_of = lru_cache(1)(shipped_bank_of)


@dataclass(frozen=True)
class BlockSource:
    """Blocks are `given`, or read from `path`, or else rebuilt from `recipe`. They are held to `checksums`."""

    recipe: Recipe
    checksums: dict[int, bytes]
    path: Path | None = None
    given: dict[Portion, Block] = field(default_factory=dict)  # each at its portion's point alone

    def block(self, portion: Portion) -> Block:
        """The portion's channels. It has an axis of all the points, of which only the portion's may be used."""
        points = self.recipe.snr_db
        if portion in self.given:
            return at_every_point(self.given[portion], len(points))
        block = read_channels(self.recipe, portion.span, points.index(portion.snr_db), self.stored_block)
        if self.recipe.has_wide_slots:
            _read.cache_clear()
        return at_every_point(block, len(points))

    def stored_block(self, index: int) -> Block:
        if self.path:
            return _read(self.path, self.path.stat().st_mtime_ns, index, self.checksums[index])
        return _rebuilt(self.recipe, index, self.checksums[index])

    def true_channels(self, portion: Portion, block: Block) -> SlotChannels:
        """The channels of a portion of slots, whose arrays are `block`."""
        if self.recipe.store_channels:
            return SlotChannels(block["H"], block.get("H_interferers"))
        return _rebuilt_channels(self.recipe, portion.span)

    def seed(self, portion: Portion) -> int:
        """What a method may draw its randomness from. It is a digest, so it does not tell the dataset's seed."""
        digest = hashlib.sha256(repr((self.recipe.seed, portion.first, portion.snr_db)).encode()).digest()
        return int.from_bytes(digest[:4], "little") >> 1

    @contextmanager
    def opened(self) -> Iterator[None]:
        try:
            yield
        finally:
            # An open file cannot be deleted or replaced on Windows or NFS.
            if self.path:
                _dataset(self.path, self.path.stat().st_mtime_ns).close()


@lru_cache(1)
def _dataset(path: Path, changed: int) -> Dataset:
    return Dataset(path)


@lru_cache(_BLOCKS_KEPT)
def _read(path: Path, changed: int, index: int, checksum: bytes) -> Block:
    dataset = _dataset(path, changed)
    if dataset.checksum(index) != checksum:
        raise MimobenchError(f"{path} was replaced during the run; run it again")
    return dataset.block(index)


@lru_cache(_BLOCKS_KEPT)
def _rebuilt(recipe: Recipe, index: int, checksum: bytes) -> Block:
    block = make_block(recipe, index, _bank_of(recipe))
    if block_checksum(block) != checksum:
        raise MimobenchError("a worker rebuilt a block with other contents; install the same mimobench everywhere")
    return block


@lru_cache(1)
def _rebuilt_channels(recipe: Recipe, slots: range) -> SlotChannels:
    return slot_channels(recipe, slots)

"""A few draws that are held in memory, and scored as a dataset is."""

from dataclasses import replace

import numpy as np

from mimobench.data.blocks import Block, Matrices, block_checksum, content_digest, make_block
from mimobench.data.recipe import Recipe


class HeldMatrices:
    """Stands in for a bank. Each matrix, or for slots each grid of them, is a drop of its own."""

    def __init__(self, matrices: np.ndarray) -> None:
        self._matrices = matrices
        self.drops = np.arange(len(matrices), dtype="<i4")

    def read(self, matrices: range) -> np.ndarray:
        return self._matrices[matrices.start : matrices.stop]

    def read_window(self, drops: range, symbols: int, subcarriers: int) -> np.ndarray:
        return self.read(drops)


class HeldDraws:
    def __init__(self, name: str, recipe: Recipe, matrices: Matrices | None, spread_already: bool = False) -> None:
        """With `spread_already`, the users of `matrices` have the recipe's unequal powers."""
        drawn = replace(recipe, power_spread_db=None) if spread_already else recipe
        self.name = name
        self.recipe = recipe
        self._blocks = [make_block(drawn, index, matrices) for index in range(recipe.blocks)]
        self._checksums = [block_checksum(block) for block in self._blocks]
        self.digest = content_digest(recipe, self._checksums)

    def checksum(self, index: int) -> bytes:
        return self._checksums[index]

    def block(self, index: int) -> Block:
        return self._blocks[index]

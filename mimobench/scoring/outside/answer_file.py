"""A file of decisions or LLRs, read a few channels at a time."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError, unknown_name
from mimobench.importers.variables import Array, Node, show_shape
from mimobench.signal.qam import Qam

# A compressed file is slow to read in small pieces, so this many entries are read at once.
_ENTRIES_AT_ONCE = 1 << 23


@dataclass
class AnswerFile:
    path: Path
    array: Array
    shape: tuple[int, ...]  # the array's, with the axes of length 1 that it leaves out
    has_point_axis: bool
    bits: int | None  # of a symbol, if the array is point x slot x user x coded bit
    step: int  # channels that are read at once, at all points; 0 if even a portion is too large for that
    _held: tuple[int, np.ndarray] | None = field(default=None, repr=False)

    @classmethod
    def of(cls, array: Array, path: Path, dataset: Dataset, points: int, llrs: bool) -> Self:
        """The LLRs of slots may also be given as each user's code word."""
        recipe = dataset.recipe
        bits = Qam(recipe.qam).bits
        of_a_channel = (recipe.vectors, recipe.tx, bits) if llrs else (recipe.vectors, recipe.tx)
        layouts: dict[tuple[int, ...], int | None] = {of_a_channel: None}
        if llrs and recipe.slot:
            layouts[recipe.tx, recipe.vectors * bits] = bits
        portions = _ENTRIES_AT_ONCE // (points * recipe.portion_channels * math.prod(of_a_channel))
        for layout, word_bits in layouts.items():
            for candidate in (array.shape, (1, *array.shape)):
                # MATLAB drops trailing axes of length 1.
                full = (*candidate, 1, 1)[: max(2 + len(layout), len(candidate))]
                if (full[0], *full[2:]) == (points, *layout) and 1 <= full[1] <= recipe.channels:
                    return cls(
                        path, array, full, candidate == array.shape, word_bits, portions * recipe.portion_channels
                    )
        raise _wrong_shape(array.shape, (points, recipe.channels, *of_a_channel), dataset, path, llrs)

    @property
    def channels(self) -> int:
        return self.shape[1]

    def read(self, point: int, span: range) -> np.ndarray:
        """(channels, vectors, users) and for LLRs their bits, from one portion at the file's `point`."""
        if self.step:
            first = span.start // self.step * self.step
            if self._held is None or self._held[0] != first:
                self._held = (
                    first,
                    self._piece(range(self.shape[0]), range(first, min(first + self.step, self.channels))),
                )
            values = self._held[1][point, span.start - first : span.stop - first]
        else:
            values = self._piece(range(point, point + 1), span)[0]
        return values.reshape(*values.shape[:2], -1, self.bits).swapaxes(1, 2) if self.bits else values

    def _piece(self, points: range, channels: range) -> np.ndarray:
        index = [slice(points.start, points.stop), slice(channels.start, channels.stop), *[slice(None)] * 3]
        own = index[0 if self.has_point_axis else 1 :][: len(self.array.shape)]
        return np.asarray(self.array.read(tuple(own))).reshape(len(points), len(channels), *self.shape[2:])


def answers_in(variables: dict[str, Node], var: str | None, path: Path) -> Array:
    arrays = {name: node for name, node in variables.items() if isinstance(node, Array) and len(node.shape) >= 2}
    if var is not None:
        if var not in arrays:
            raise unknown_name("variable", var, arrays)
        return arrays[var]
    large = [name for name, array in arrays.items() if array.size > max(array.shape)]
    if len(large) != 1:
        raise MimobenchError(
            f"{path} holds {len(large)} arrays ({', '.join(large[:8])}); name the decisions with --var"
        )
    return arrays[large[0]]


def _wrong_shape(
    shape: tuple[int, ...], wanted: tuple[int, ...], dataset: Dataset, path: Path, llrs: bool
) -> MimobenchError:
    recipe = dataset.recipe
    if shape == wanted[::-1]:
        remedy = f"reverse its axes, as with permute(x, [{' '.join(map(str, range(len(wanted), 0, -1)))}])"
    elif not llrs and shape[-3:] == (*wanted[2:], Qam(recipe.qam).bits):
        remedy = "add --llrs if these are LLRs"
    else:
        remedy = "put its axes in that order, or name its points with --snr"
    axes = "slot x data element" if recipe.slot else "channel x vector"
    return MimobenchError(
        f"the {'LLRs' if llrs else 'decisions'} in {path} are {show_shape(shape)}, and {dataset.name} needs "
        f"point x {axes} x user{' x bit' if llrs else ''} = {show_shape(wanted)}; {remedy}"
    )

"""A dataset on disk, checked block by block as it is read."""

import json
import math
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.data.blocks import CHECKSUM_BYTES, Block, block_checksum, content_digest
from mimobench.data.catalogue import frozen_set_with, is_frozen_name
from mimobench.data.correlations import Correlations, slots_to_measure
from mimobench.data.hdf5 import READ_ERRORS
from mimobench.data.layout import channel_axis
from mimobench.data.recipe import Recipe
from mimobench.data.stores import open_reader
from mimobench.data.stores.interface import Reader
from mimobench.errors import MimobenchError, one_line, require_readable_version

FORMAT = "mimobench-dataset"
FORMAT_VERSION = 2
DEFAULT_TARGET_SER = 1e-3


class Dataset:
    """A dataset file. As a map-style torch Dataset, its items are channels.

    An item is a dict of `H` (Nr, Nt), `y` (P, V, Nr), `symbols` (V, Nt), `noise_var` (P) and, where the file has
    them, `H_true` and `drop`. In a set of slots it is one slot: `y` (P, symbols, subcarriers, Nr), `symbols`
    (data elements, Nt), `messages` (Nt, bits), `noise_var`, `pilots` and `data`.

    `official` is true only if the digest is that of a frozen set. `test_channels_of` names the frozen sets or the test
    bank whose matrices a set of one's own holds.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._open: tuple[int, Reader] | None = None
        self._checked: set[int] = set()
        self._drops: np.ndarray | None = None
        with self._reading() as reader:
            attributes = reader.attributes
            if attributes.get("format") != FORMAT:
                raise self._foreign(attributes.get("format"))
            require_readable_version(path, attributes.get("format_version"), FORMAT_VERSION)
            self.digest: str = attributes["digest"]
            frozen = frozen_set_with(self.digest)
            self.recipe = frozen.recipe if frozen else Recipe.from_dict(json.loads(attributes["recipe"]))
            self._checksums = self._check_layout(reader)
            self.stored_name = claimed = str(attributes["name"])
            self.test_channels_of = str(attributes.get("test_channels_of", ""))
        self.close()
        self.official = frozen is not None
        self.name = frozen.name if frozen else f"unofficial-{claimed}" if is_frozen_name(claimed) else claimed
        self.target_ser = frozen.target_ser if frozen else DEFAULT_TARGET_SER

    def _check_layout(self, reader: Reader) -> np.ndarray:
        recipe = self.recipe
        shapes = {name: shape for name, (shape, _) in recipe.layout.items()}
        shapes |= {name: values.shape for name, values in recipe.constants.items()}
        for name, shape in (shapes | {"checksums": (recipe.blocks, CHECKSUM_BYTES)}).items():
            if reader.shape(name) != shape:
                raise ValueError(f"'{name}' does not have the shape that its recipe gives")
        checksums = np.ascontiguousarray(reader.read("checksums"))
        constants_hold = all(np.array_equal(reader.read(name), values) for name, values in recipe.constants.items())
        if not constants_hold or content_digest(recipe, map(bytes, checksums)) != self.digest:
            raise ValueError("its contents do not match its digest")
        return checksums

    def _foreign(self, kind: object = None) -> MimobenchError:
        if kind == "mimobench-bank":
            return MimobenchError(
                f"{self.path} is a bank, not a dataset; "
                f"make one with `mimobench generate --channel {self.path} -o FILE.h5`"
            )
        return MimobenchError(
            f"{self.path} is not a mimobench dataset; make one with `mimobench generate`, after `mimobench import` "
            "if the file holds channels"
        )

    @contextmanager
    def _reading(self) -> Iterator[Reader]:
        try:
            # A forked data loader must not share its parent's file handle.
            if self._open is None or self._open[0] != os.getpid():
                reader = open_reader(self.path)
                if reader is None:
                    raise self._foreign()
                self._open = os.getpid(), reader
            yield self._open[1]
        except READ_ERRORS as error:
            raise MimobenchError(
                f"{self.path} is truncated or damaged ({one_line(error)}); generate, download or copy it again"
            ) from error

    def drops(self) -> np.ndarray:
        """The independent draw that each channel belongs to."""
        if "drop" not in self.recipe.layout:
            return np.arange(self.recipe.channels)
        if self._drops is None:
            with self._reading() as reader:
                self._drops = reader.read("drop")
            self.close()
        return self._drops

    def has_one_drop(self) -> bool:
        """Whether all of it is one independent draw of the channel. A slot is never cut into smaller units."""
        return not (self.official or self.recipe.slot) and len(np.unique(self.drops())) == 1

    @cached_property
    def correlations(self) -> Correlations | None:
        """Those of the channels of slots from a bank, which has no model to draw them from."""
        if not (self.recipe.slot and self.recipe.bank):
            return None
        shape, _ = self.recipe.layout["H"]
        found = Correlations.of(self[slot]["H"] for slot in slots_to_measure(len(self), math.prod(shape[1:])))
        self.close()
        return found

    def checksum(self, index: int) -> bytes:
        return bytes(self._checksums[index])

    def block(self, index: int) -> Block:
        """The arrays of the channels `recipe.block_range(index)`."""
        channels = self.recipe.block_range(index)
        with self._reading() as reader:
            block = {name: reader.read(name, channels) for name in self.recipe.layout}
            if block_checksum(block) != self.checksum(index):
                raise ValueError(f"channels {channels.start} to {channels.stop - 1} are missing or changed")
        self._checked.add(index)
        return block

    def verify(self, checked: Collection[int] = ()) -> None:
        """Read everything but the blocks `checked`, and raise if any of it differs from the digest."""
        for index in range(self.recipe.blocks):
            if index not in checked:
                self.block(index)
        self.close()

    def close(self) -> None:
        if self._open is not None:
            self._open[1].close()
            self._open = None

    def __len__(self) -> int:
        return self.recipe.channels

    def __getitem__(self, channel: int) -> dict[str, np.ndarray]:
        channel = range(len(self))[channel]
        if channel // self.recipe.block_channels not in self._checked:
            self.block(channel // self.recipe.block_channels)
        with self._reading() as reader:
            one = range(channel, channel + 1)
            item = {name: reader.read(name, one).take(0, channel_axis(name)) for name in self.recipe.layout}
        shared = self.recipe.constants
        return item | {name: np.array(shared[name]) for name in ("noise_var", "pilots", "data") if name in shared}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_open": None}

    def __repr__(self) -> str:
        return f"Dataset({self.name!r}, path={str(self.path)!r})"

"""What a container must do."""

from typing import Any, Protocol

import numpy as np

from mimobench.data.layout import channel_axis


class Writer(Protocol):
    def write(self, name: str, channels: range, values: np.ndarray) -> None:
        """Blocks arrive in order."""

    def finish(self, small_arrays: dict[str, np.ndarray], attributes: dict[str, str | int]) -> None: ...


class Reader(Protocol):
    attributes: dict[str, Any]

    def shape(self, name: str) -> tuple[int, ...]: ...

    def read(self, name: str, channels: range | None = None) -> np.ndarray: ...

    def close(self) -> None: ...


def channel_index(name: str, channels: range | None) -> tuple[slice, ...]:
    if channels is None:
        return (slice(None),)
    return (*[slice(None)] * channel_axis(name), slice(channels.start, channels.stop))


def block_shape(name: str, shape: tuple[int, ...], channels: int) -> tuple[int, ...]:
    return tuple(min(size, channels) if axis == channel_axis(name) else size for axis, size in enumerate(shape))

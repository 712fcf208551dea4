"""How a set of channels is correlated over time and frequency, measured on the channels themselves."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from mimobench.slots.numerology import SUBCARRIERS_PER_PRB

# The widest window that an estimator may draw on.
MOST_PRBS = 16
# So many slots are measured, or fewer if they hold this many entries.
_MOST_SLOTS = 256
_MOST_ENTRIES = 1 << 23


@dataclass(frozen=True)
class Correlations:
    """E[h h^H] along each axis, over all users and antennas, with a mean diagonal of 1."""

    time: np.ndarray = field(compare=False, repr=False)  # (symbols, symbols)
    frequency: np.ndarray = field(compare=False, repr=False)  # of neighbouring subcarriers, up to `MOST_PRBS`
    digest: str

    @classmethod
    def of(cls, slots: Iterable[np.ndarray]) -> Self:
        """From each slot's channels (symbols, subcarriers, antennas, users). An axis of length 1 is constant."""
        time = frequency = np.zeros(())
        for channels in slots:
            width = min(channels.shape[1], MOST_PRBS * SUBCARRIERS_PER_PRB)
            windows = channels[:, : channels.shape[1] // width * width].reshape(
                len(channels), -1, width, *channels.shape[2:]
            )
            time = time + outer_products(channels, axis=0)
            frequency = frequency + outer_products(windows[::4], axis=2)
        time, frequency = (stationary(products) for products in (time, frequency))
        return cls(time, frequency, hashlib.sha256(time.tobytes() + frequency.tobytes()).hexdigest())


def outer_products(channels: np.ndarray, axis: int) -> np.ndarray:
    """The sum of h h^H over all the vectors h that lie along `axis`."""
    samples = np.moveaxis(channels, axis, 0).astype(complex, order="C").reshape(channels.shape[axis], -1)
    return samples @ samples.conj().T


def stationary(products: np.ndarray) -> np.ndarray:
    """With a mean diagonal of 1. A stationary channel has the same law reversed and conjugated: twice the samples."""
    products = products + products[::-1, ::-1].conj()
    return products / products.diagonal().real.mean()


def slots_to_measure(slots: int, entries_of_a_slot: int) -> list[int]:
    """Evenly spread indices."""
    count = max(1, min(slots, _MOST_SLOTS, _MOST_ENTRIES // entries_of_a_slot))
    return np.linspace(0, slots - 1, count).round().astype(int).tolist()

"""What a channel model is."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

# NumPy arrays. A model does not import NumPy, because the command's --help reads the models.
Array: TypeAlias = Any


class Drops(NamedTuple):
    """Which drops of a model with rays are wanted."""

    seed: int
    stream: int
    numbers: range


class Source(Protocol):
    """The random numbers for C channels. A dataset's are portable, and training's are PyTorch's.

    A model may call each method once.
    """

    @property
    def size(self) -> tuple[int, int]:
        """Nr and Nt."""

    def rayleigh(self) -> Array:
        """Independent CN(0, 1/Nr) entries, (C, Nr, Nt, real and imaginary)."""

    def normals(self, count: int) -> Array:
        """Standard normals, (C, count)."""

    def drops(self) -> Drops:
        """One drop for each channel."""


@dataclass(frozen=True)
class ChannelModel:
    """Its fields are made by `option`. Each becomes an option of `generate`, `train` and `tune`, and a recipe's key."""

    name: ClassVar[str]
    format_version: ClassVar[int] = 2  # of a file that uses it

    def draw(self, source: Source) -> Array:
        """Narrowband matrices (C, Nr, Nt, real and imaginary) with E|H_ij|^2 = 1/Nr, for datasets and training alike.

        Use only + - * / and `square_root`, which give the same bits everywhere.
        """
        raise NotImplementedError

    @property
    def antennas(self) -> int | None:
        """The count of receive antennas, if the options fix it."""
        return None

    def completed(self, rx: int) -> Self:
        """The same model with its defaults spelt out for `rx` antennas, as a recipe stores it."""
        return self

    def kept_options(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Its options that still apply once `changes` are made."""
        return asdict(self)


def square_root(values: Array) -> Array:
    """Correctly rounded, which a power of 0.5 need not be."""
    return values.__array_namespace__().sqrt(values)

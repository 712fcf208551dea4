"""What a channel model is."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

# NumPy arrays. A model does not import NumPy, because the command's --help reads the models.
Array: TypeAlias = Any
Normals: TypeAlias = Callable[[int], Array]


def parameter(default: float, meaning: str, metavar: str = "FLOAT") -> Any:
    """A model's field. It becomes an option of `generate` and `train`, and a key of the recipe."""
    return field(default=default, metadata={"meaning": meaning, "metavar": metavar})


@dataclass(frozen=True)
class ChannelModel:
    name: ClassVar[str]

    def draw(self, matrices: Array, normals: Normals) -> Array:
        """Turn Rayleigh `matrices` (C, Nr, Nt, real and imaginary) into this model's, keeping E|H_ij|^2 = 1/Nr.

        `normals(n)` gives n more standard normals for each channel, (C, n), and may be called once. Datasets pass
        portable numbers and training passes PyTorch's, so use only + - * / and `square_root`, which give the same
        bits everywhere.
        """
        raise NotImplementedError


def square_root(values: Array) -> Array:
    """Correctly rounded, which a power of 0.5 need not be."""
    return values.__array_namespace__().sqrt(values)

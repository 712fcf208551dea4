"""What a stage is: one impairment between the channel and the detector."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

# NumPy arrays. A stage does not import NumPy at the top, because the command's --help reads the stages.
Array: TypeAlias = Any
Normals: TypeAlias = Callable[..., Array]


class Layout(NamedTuple):
    """An array of a dataset. Its axes have names, such as point, channel, vector, antenna and user."""

    axes: tuple[str, ...]
    dtype: str


class Arrival(NamedTuple):
    """What some transmitters bring to the antennas, without noise."""

    y: Array  # (C, V, Nr, 2)
    power: Array  # (C, 1, Nr): its expected power on each channel


def antenna_power(H: Array) -> Array:
    """(C, Nr) from (C, Nr, Nt, 2). It adds user by user, since the order of a library's sum differs by processor."""
    power = 0.0
    for user in H.transpose(2, 3, 0, 1):
        power = power + user[0] * user[0] + user[1] * user[1]
    return power


@dataclass(frozen=True)
class Link:
    """Some channels and what was received on them. Complex values are pairs of reals on a last axis.

    A flat dataset has a leading axis of SNR points on `y` and `noise_var`. On slots a channel is a slot, its vectors
    are all its elements, and there are no matrices.
    """

    true_H: Array  # (C, Nr, Nt, 2)
    H: Array  # the same, as the detector is told it
    y: Array  # (..., C, V, Nr, 2)
    noise_var: Array  # of a complex entry; it broadcasts against (..., C, V, Nr)
    entry_power: float  # E|H_ij|^2
    arrays: dict[str, Array] = field(default_factory=dict)  # those that the stages so far have added
    power: Array = None  # `signal_power`, where it does not follow from `true_H`
    others: Arrival | None = None  # of a stage's `other_users`, each as strong as a user

    @property
    def signal_power(self) -> Array:
        """Each antenna's expected power without the noise, (C, 1, Nr)."""
        return antenna_power(self.true_H)[:, None] if self.power is None else self.power


@dataclass(frozen=True)
class Stage:
    """Its fields are made by `option`. Each becomes an option of `generate` and `train`, and a key of the recipe."""

    stream: ClassVar[int]  # a number of its own, which keys its random numbers
    arrays: ClassVar[dict[str, Layout]] = {}  # that it adds to a dataset
    keeps_ml: ClassVar[bool] = False  # whether least squares is still maximum likelihood
    keeps_bound: ClassVar[bool] = False  # whether the reference curves are still bounds
    # A receiver knows its own hardware. Such a stage is part of the scenario, and of a set's training condition.
    is_known: ClassVar[bool] = False
    # The field of an observation that tells a detector of it, and the words for one that does not accept that field.
    told_as: ClassVar[str | None] = None
    if_not_told: ClassVar[str] = ""
    format_version: ClassVar[int] = 2  # of a file that has it
    on_flat_sets: ClassVar[bool] = True
    on_slots: ClassVar[bool] = True

    @property
    def is_idle(self) -> bool:
        """Whether its options turn it off, so that a recipe leaves it out."""
        return False

    @property
    def other_users(self) -> int:
        """How many users of other cells it needs drawn."""
        return 0

    def apply(self, link: Link, normals: Normals) -> Link:
        """The link behind this stage, for datasets and training alike.

        `normals(*shape)` gives standard normals (C, *shape), and may be called once. Use only + - * /, square roots
        and rounding, which give the same bits everywhere.
        """
        raise NotImplementedError

    def told(self, arrays: dict[str, Array], amplitude: float) -> Array:
        """The field `told_as`, from its `arrays` at one SNR point. What is received is scaled by `amplitude`."""
        raise NotImplementedError

    def added_noise(self, rx: int, tx: int) -> float:
        """The noise variance that it amounts to where E|H_ij|^2 = 1/Nr, which --csi-aware tells a detector."""
        return 0.0

    def __str__(self) -> str:
        """Its words in a caption."""
        raise NotImplementedError

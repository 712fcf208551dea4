"""What the engine reads of a channel model. The models import the engine, so it cannot import them."""

from typing import Protocol


class Motion(Protocol):
    @property
    def carrier(self) -> float: ...  # GHz

    @property
    def speeds(self) -> tuple[tuple[float, float], ...]: ...  # ranges in m/s, which the users take in turn


class TappedLine(Motion, Protocol):
    @property
    def profiles(self) -> list[str]: ...

    @property
    def delay_spread(self) -> float | None: ...  # ns. None where the profiles have fixed delays


class ClusteredLine(Motion, Protocol):
    @property
    def profiles(self) -> list[str]: ...

    @property
    def delay_spread(self) -> float: ...  # ns

    @property
    def sector(self) -> float: ...  # degrees


class Sector(Motion, Protocol):
    """An urban sector. Lengths are in metres."""

    @property
    def name(self) -> str: ...

    @property
    def indoor(self) -> float: ...  # a share of the users

    @property
    def los(self) -> str: ...

    @property
    def handset(self) -> str: ...

    @property
    def user_height(self) -> float: ...

    @property
    def mast_height(self) -> float: ...

    @property
    def tilt(self) -> float: ...  # degrees

    @property
    def min_distance(self) -> float: ...

    @property
    def site_distance(self) -> float: ...

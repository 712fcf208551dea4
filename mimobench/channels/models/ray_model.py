"""What the 3GPP models share. The engine that draws them is imported on first use, since --help reads this."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

from mimobench.channels.models.base import Array, ChannelModel, Source
from mimobench.channels.models.ray_options import choice, number, parse_speeds, speeds_as_text
from mimobench.channels.rays.grid import NARROWBAND, Grid
from mimobench.channels.rays.panel import MAX_ANTENNAS, POLARIZATIONS, Panel
from mimobench.errors import MimobenchError
from mimobench.options import option

if TYPE_CHECKING:
    from mimobench.channels.rays.links import Links

MAX_USERS = 1024
MAX_LINK_ENTRIES = 1 << 24
MAX_RESPONSE_BYTES = 8 << 30
_LIGHT_SPEED = 299_792_458
_LEAST_DELAY_SPREAD = 1.0  # ns
# A slot has no interference between subcarriers or symbols. That holds up to these shares of the spacing, and of
# its inverse: the Doppler shift that would leak 2% of the power, and the cyclic prefix.
_MOST_DOPPLER = 0.12
_CYCLIC_PREFIX = 144 / 2048


@dataclass(frozen=True, kw_only=True)
class RayModel(ChannelModel):
    """A channel that varies over time and frequency. Its options are stored in one form, however they were typed."""

    carrier: float = option(3.5, "the carrier frequency.", float, "GHZ")
    speed: str = option(
        "0", "a user's speed in m/s, or a range such as 0:17. Users take a comma list in turn.", str, "LIST"
    )

    def __post_init__(self) -> None:
        self._set_number("carrier", 0.5, 100, "GHz")
        self._set("speed", speeds_as_text(parse_speeds(self.speed)))

    @property
    def speeds(self) -> tuple[tuple[float, float], ...]:
        return parse_speeds(self.speed)

    @property
    def idle_when_flat(self) -> tuple[str, ...]:
        """The options that have no effect on the response at the carrier, which is all that a flat set holds."""
        return "speed", "delay_spread", "carrier"

    def require_plausible(self, spacing_hz: float | None) -> None:
        """Refuse a unit that has slipped, and settings where the model, or a slot of this spacing, does not hold."""
        spread = getattr(self, "delay_spread", None) or 0
        if 0 < spread < _LEAST_DELAY_SPREAD:
            raise MimobenchError(f"--delay-spread {spread:g} is under 1 ns; give it in nanoseconds, as in 300")
        if spacing_hz is None:
            return
        if spread > (prefix := 1e9 * _CYCLIC_PREFIX / spacing_hz):
            raise MimobenchError(
                f"--delay-spread {spread:g} is past the cyclic prefix of {prefix:.0f} ns, and slots have no "
                "interference between symbols; give less"
            )
        fastest = max(high for _, high in self.speeds)
        if (doppler := fastest * self.carrier * 1e9 / _LIGHT_SPEED) > _MOST_DOPPLER * spacing_hz:
            raise MimobenchError(
                f"--speed {fastest:g} at --carrier {self.carrier:g} gives a Doppler shift of {doppler:,.0f} Hz, and "
                "slots have no interference between subcarriers; lower either, to at most "
                f"{_MOST_DOPPLER * spacing_hz:,.0f} Hz"
            )

    def draw(self, source: Source) -> Array:
        """The response at the carrier."""
        from mimobench.channels.pairs import to_pairs

        drops = source.drops()
        return to_pairs(self.response(drops.seed, drops.numbers, *source.size, stream=drops.stream)[:, 0, 0])

    def response(self, seed: int, drops: range, rx: int, tx: int, grid: Grid = NARROWBAND, stream: int = 0) -> Array:
        """H, complex64 (drops, symbols, subcarriers, rx, tx), with E|H_ij|^2 = 1 / rx.

        A user's channel does not depend on the other `drops`, or on how many users follow it. Every grid samples the
        same rays. Each `stream` has users of its own, who are independent of the other streams'.
        """
        import numpy as np

        from mimobench.channels.rays.links import Links

        seed = _whole("seed", seed, 0, 2**63 - 1)
        stream = _whole("stream", stream, 0, 2**63 - 1)
        rx = _whole("rx", rx, 1, MAX_ANTENNAS)
        tx = _whole("tx", tx, 1, MAX_USERS)
        _require_size(drops, grid.elements * rx, tx)
        model = self.completed(rx)
        out = np.empty((len(drops), grid.symbols, grid.subcarriers, rx, tx), np.complex64)
        link_bytes = model._ray_bytes(rx, grid)
        # A drop's users are held together twice more as they are summed.
        most_users = max(1, MAX_LINK_ENTRIES // 8 // (grid.elements * rx))
        for links, some_drops, some_users in Links(seed, stream, drops, range(tx)).batches(link_bytes, most_users):
            model._fill(links, grid, out[some_drops, ..., some_users])
        return out

    def _fill(self, links: "Links", grid: Grid, out: Array) -> None:
        raise NotImplementedError

    def _ray_bytes(self, rx: int, grid: Grid) -> int:
        """About how much memory one link's rays take."""
        return 48 << 10

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _set_number(self, name: str, low: float, high: float, unit: str = "") -> None:
        self._set(name, number(name, getattr(self, name), low, high, unit))

    def _caption(self, title: str, *details: str) -> str:
        motion = [] if self.speed == "0" else [f"{self.speed.replace(':', ' to ').replace(',', ' and ')} m/s"]
        return f"{title} ({', '.join([f'{self.carrier:g} GHz', *details, *motion])})"


@dataclass(frozen=True, kw_only=True)
class PanelModel(RayModel):
    """A model whose rays have angles, and so meet an antenna array."""

    array: str | None = option(None, "rows x columns of the panel. The default is the squarest that fits.", str, "RxC")
    polarization: str = option("cross", "two antennas at each position, or one vertical.", str, "cross|single")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("polarization", choice("polarization", self.polarization, POLARIZATIONS))
        if self.array is not None:
            self._set("array", str(self.panel))

    @property
    def panel(self) -> Panel:
        return Panel.parse(self.array, self.polarization)

    @property
    def antennas(self) -> int | None:
        return None if self.array is None else self.panel.antennas

    def completed(self, rx: int) -> Self:
        if self.array is None:
            return replace(self, array=str(Panel.squarest(rx, self.polarization)))
        if self.antennas != rx:
            raise MimobenchError(
                f"--array {self.array} with --polarization {self.polarization} has {self.antennas} antennas, "
                f"but --rx is {rx}; change one of them"
            )
        return self

    def _panel_words(self) -> str:
        return f"{self.array or ''} {self.polarization}-polarised".strip()


def _whole(name: str, value: Any, low: int, high: int) -> int:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise MimobenchError(f"--{name} {value} is impossible; give a whole number from {low} to {high:,}")
    return int(value)


def _require_size(drops: range, link_entries: int, tx: int) -> None:
    if not isinstance(drops, range) or not all(0 <= end < 2**56 for end in (*drops[:1], *drops[-1:])):
        raise MimobenchError(f"cannot draw the drops {drops}; give a range of numbers from 0 to 2^56")
    if link_entries > MAX_LINK_ENTRIES:
        raise MimobenchError(
            f"one user's channel would have {link_entries:,} entries, over the limit of {MAX_LINK_ENTRIES:,}; "
            "take fewer antennas, symbols or subcarriers"
        )
    size = 8 * len(drops) * link_entries * tx
    if size > MAX_RESPONSE_BYTES:
        raise MimobenchError(
            f"these channels would take {size / 2**30:,.1f} GiB, over the limit of {MAX_RESPONSE_BYTES >> 30} GiB; "
            "draw fewer drops at a time"
        )

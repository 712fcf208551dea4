"""Everything that determines a dataset's bits."""

from dataclasses import asdict, dataclass, field, fields, replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from mimobench.channels.models import PARAMETERS, ChannelModel, model_for
from mimobench.channels.models.ray_model import RayModel
from mimobench.channels.noises import NOISES
from mimobench.channels.power_spread import require_spread
from mimobench.channels.stages import require_stage_fits, stage_fields, stage_values, stages_from
from mimobench.channels.stages.base import Stage
from mimobench.data.layout import CORE, DROP, OTHERS_CHANNELS, SLOT_CHANNELS, SLOT_CORE
from mimobench.data.slot_limits import require_slot_size, slots_in_a_block
from mimobench.errors import MimobenchError, unknown_name
from mimobench.signal.qam import Qam, parse_order
from mimobench.signal.snr import noise_variance, parse_snr, snr_over_ebn0_db
from mimobench.slots.numerology import SPACING_HZ
from mimobench.slots.settings import SLOT_KEYS, SlotSettings
from mimobench.slots.transmitter import Transmitter, transmitter_for

LIMITS = {"rx": (1, 1024), "tx": (1, 1024), "channels": (1, 10**7), "vectors": (1, 65_536), "seed": (0, 2**63 - 1)}
MAX_BLOCK_BYTES = 256 << 20
_USUAL_BLOCK_BYTES = 32 << 20


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """`channels` matrices of `rx` x `tx`, with `vectors` received vectors on each at every point of `snr_db`.

    `parameters` are those of the channel model. A bank's recipe is made by `generate`, which
    fills in the three `bank` fields. With `slot`, a channel is a whole slot, and its vectors are its data elements;
    `qam` and `vectors` then follow from the slot.
    """

    channel: str = "rayleigh"
    rx: int = 64
    tx: int = 32
    qam: int = 16
    snr_db: tuple[float, ...] = tuple(map(float, range(10, 19)))
    channels: int = 2048
    vectors: int = 16
    seed: int = 1
    parameters: dict[str, Any] = field(default_factory=dict, hash=False)
    power_spread_db: float | None = None
    stages: tuple[Stage, ...] = ()
    noise: str = "gaussian"
    bank: str | None = None
    bank_digest: str | None = None
    bank_power: float | None = None
    # For a link that was made elsewhere: its maker's words, and its noise variances. It counts as a bank's.
    description: str | None = None
    given_noise_var: tuple[float, ...] | None = None
    slot: SlotSettings | None = None
    store_channels: bool | None = None  # of slots, whose channels are otherwise rebuilt

    def __post_init__(self) -> None:
        if self.noise not in NOISES:
            raise unknown_name("noise", self.noise, NOISES)
        if self.slot:
            object.__setattr__(self, "qam", self.transmitter.mcs.qam.order)
            object.__setattr__(self, "vectors", self.transmitter.grid.data_elements)
        object.__setattr__(self, "store_channels", bool(self.slot and (self.store_channels or self.bank)) or None)
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name)
            if not isinstance(value, Integral) or not low <= int(value) <= high:
                flag = "slots" if self.slot and name == "channels" else name
                raise MimobenchError(f"--{flag} {value} is impossible; give a whole number from {low} to {high:,}")
            object.__setattr__(self, name, int(value))
        options = asdict(self.model.completed(self.rx)) if self.model else {}
        object.__setattr__(self, "parameters", {name: value for name, value in options.items() if value is not None})
        object.__setattr__(self, "qam", parse_order(self.qam))
        object.__setattr__(self, "snr_db", parse_snr(self.snr_db))
        if self.given_noise_var is not None:
            object.__setattr__(self, "given_noise_var", tuple(map(float, self.given_noise_var)))
        require_spread(self.power_spread_db or 0)
        if (self.channel == "bank") != bool(self.bank and self.bank_digest and self.bank_power):
            raise MimobenchError("a bank's recipe needs the bank itself; give its name or file as --channel")
        for stage in self.stages:
            require_stage_fits(stage, bool(self.slot))
        if self.slot:
            require_slot_size(*self.slot_bytes)
        elif (size := self._channel_bytes(len(self.snr_db))) > MAX_BLOCK_BYTES:
            raise MimobenchError(
                f"one channel would hold {size >> 20} MiB, over the limit of "
                f"{MAX_BLOCK_BYTES >> 20} MiB; use fewer --vectors or SNR points and more --channels"
            )

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """The inverse of `as_dict`."""
        parameters = {name: value for name, value in values.items() if name in PARAMETERS}
        own = {name: value for name, value in values.items() if name not in (*PARAMETERS, *stage_fields(), *SLOT_KEYS)}
        slot = {name: values[name] for name in SLOT_KEYS if name in values}
        if unknown := own.keys() - {entry.name for entry in fields(cls)}:
            raise MimobenchError(
                f"the recipe has '{min(unknown)}', which this release does not know; upgrade mimobench"
            )
        return cls(
            **own, parameters=parameters, stages=stages_from(values), slot=SlotSettings(**slot) if slot else None
        )

    def with_stages(self, values: dict[str, Any]) -> Self:
        """A copy in which these keys of stages are changed or added."""
        return replace(self, stages=stages_from(stage_values(self.stages) | values))

    def require_plausible(self) -> None:
        """For a new recipe. A stored one opens whatever it holds."""
        if isinstance(model := self.model, RayModel):
            model.require_plausible(SPACING_HZ if self.slot else None)

    def snr_over_ebn0_db(self, code_rate: float | None = None) -> float:
        """Eb is the energy of a message bit: under a slot's own code, or else under one of `code_rate`, or none."""
        rate = self.transmitter.code_rate if self.slot else code_rate or 1
        return snr_over_ebn0_db(self.rx, self.tx, Qam(self.qam).bits * rate)

    def of_elements(self) -> Self:
        """The flat channels that a detector meets on the data elements of these slots."""
        return replace(self, slot=None, stages=tuple(stage for stage in self.stages if stage.on_flat_sets))

    def with_model(self, channel: str | None, parameters: dict[str, Any], **changes: Any) -> Self:
        """A changed copy. It keeps its model's other parameters only if it keeps the model.

        Unless `rx` is among the changes, it follows the model's antenna array.
        """
        channel = channel or self.channel
        if self.model and channel == self.channel:
            parameters = self.model.kept_options(parameters) | parameters
        model = model_for(channel, parameters)
        if model and model.antennas:
            changes.setdefault("rx", model.antennas)
        changes = dict.fromkeys(("bank", "bank_digest", "bank_power", "description", "given_noise_var")) | changes
        return replace(self, channel=channel, parameters=parameters, **changes)

    @property
    def model(self) -> ChannelModel | None:
        return model_for(self.channel, self.parameters)

    @property
    def transmitter(self) -> Transmitter:
        """That of a recipe of slots."""
        assert self.slot is not None
        return transmitter_for(self.slot, self.tx)

    @property
    def other_users(self) -> int:
        return sum(stage.other_users for stage in self.stages)

    @property
    def rho(self) -> float | None:
        return self.parameters.get("rho")

    @property
    def csi_snr_db(self) -> float | None:
        return stage_values(self.stages).get("csi_snr_db")

    @property
    def least_squares_is_ml(self) -> bool:
        return self.noise == "gaussian" and not self.description and all(stage.keeps_ml for stage in self.stages)

    @property
    def what_breaks_the_bound(self) -> str | None:
        """Whatever it has that the reference curves do not allow for."""
        if self.description:
            return "a link of unknown law"
        return next((str(stage) for stage in self.stages if not stage.keeps_bound), None)

    @property
    def added_noise(self) -> float:
        """The noise variance that its stages amount to, at the scale of an observation."""
        return sum(stage.added_noise(self.rx, self.tx) for stage in self.stages)

    @property
    def format_version(self) -> int:
        """A file gets a higher version only if it uses something new."""
        of_channels = self.model.format_version if self.model else 2 if self.description else 1
        return max([of_channels, 2 if self.slot else 1, *(stage.format_version for stage in self.stages)])

    @property
    def entry_power(self) -> float:
        """E|H_ij|^2."""
        return self.bank_power or 1 / self.rx

    @property
    def noise_var(self) -> tuple[float, ...]:
        return self.given_noise_var or tuple(noise_variance(snr, self.tx, self.entry_power) for snr in self.snr_db)

    def _channel_bytes(self, points: int) -> int:
        return 8 * self.rx * (2 * self.tx + self.vectors * points) + 8 * self.vectors * self.tx

    @property
    def slot_bytes(self) -> tuple[int, int]:
        """Those of one slot's `y` at all its points, and those of its true channels."""
        one_column = 8 * self.transmitter.grid.data.size * self.rx
        return one_column * len(self.snr_db), one_column * (self.tx + self.other_users)

    @property
    def has_wide_slots(self) -> bool:
        """Whether one slot is far larger than a usual block, so that few should be held at once."""
        return bool(self.slot) and sum(self.slot_bytes) > 4 * _USUAL_BLOCK_BYTES

    @property
    def block_channels(self) -> int:
        """Channels in a block: the unit of storage and checksums. Part of the file format."""
        return self._channels_that_fit(len(self.snr_db))

    @property
    def portion_channels(self) -> int:
        """Channels that are scored together at one point. Unlike a block's, they do not depend on the other points."""
        return self._channels_that_fit(points=1)

    def _channels_that_fit(self, points: int) -> int:
        if self.slot:
            samples, channels = self.slot_bytes
            return slots_in_a_block(_USUAL_BLOCK_BYTES // (samples // len(self.snr_db) * points + channels))
        return max(1, min(64, 1024 // self.vectors, _USUAL_BLOCK_BYTES // self._channel_bytes(points)))

    @property
    def blocks(self) -> int:
        return -(-self.channels // self.block_channels)

    def block_range(self, block: int) -> range:
        start = block * self.block_channels
        return range(start, min(start + self.block_channels, self.channels))

    def blocks_holding(self, channels: range) -> range:
        return range(channels.start // self.block_channels, (channels.stop - 1) // self.block_channels + 1)

    @property
    def layout(self) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
        """Shape and type of each array that has a channel axis."""
        sizes = {
            "point": len(self.snr_db),
            "channel": self.channels,
            "vector": self.vectors,
            "antenna": self.rx,
            "user": self.tx,
        }
        arrays = (SLOT_CORE if self.slot else CORE) | (DROP if self.bank else {})
        if self.slot:
            symbols, subcarriers = self.transmitter.grid.data.shape
            sizes |= {"symbol": symbols, "subcarrier": subcarriers, "other": self.other_users}
            sizes["bit"] = self.transmitter.block.message_bits
        if self.store_channels:
            arrays |= SLOT_CHANNELS | (OTHERS_CHANNELS if self.other_users else {})
        for stage in self.stages:
            arrays |= stage.arrays
        return {name: (tuple(sizes[axis] for axis in axes), np.dtype(dtype)) for name, (axes, dtype) in arrays.items()}

    @property
    def constants(self) -> dict[str, np.ndarray]:
        """The arrays that have no channel axis."""
        constants = {
            "constellation": Qam(self.qam).points,
            "snr_db": np.array(self.snr_db),
            "noise_var": np.array(self.noise_var),
        }
        if self.slot:
            grid = self.transmitter.grid
            # MATLAB reads HDF5's truth values as text.
            constants |= {"pilots": grid.pilots, "data": grid.data.astype(np.uint8)}
        return constants

    @property
    def file_bytes(self) -> int:
        return sum(int(np.prod(shape)) * kind.itemsize for shape, kind in self.layout.values())

    def as_dict(self) -> dict[str, Any]:
        """With the parameters of the model and of the stages among the other fields."""
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        values |= values.pop("parameters")
        values |= stage_values(values.pop("stages"))
        if slot := values.pop("slot"):
            values |= asdict(slot)
        return {name: value for name, value in values.items() if value is not None}

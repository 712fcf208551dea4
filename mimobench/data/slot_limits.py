"""How large a slot may be, and how many are stored together."""

from mimobench.errors import MimobenchError

MAX_SLOT_BYTES = 512 << 20
_BLOCK_SIZES = (32, 16, 8, 4, 2)


def require_slot_size(received_bytes: int, channel_bytes: int) -> None:
    """The limit holds apart for what one slot receives at all its points, and for its true channels."""
    for what, size, fewer in (
        ("samples", received_bytes, "SNR points, --prbs or antennas"),
        ("channels", channel_bytes, "--prbs, antennas or users"),
    ):
        if size > MAX_SLOT_BYTES:
            raise MimobenchError(
                f"one slot's {what} would take {size / 2**20:,.0f} MiB, over the limit of "
                f"{MAX_SLOT_BYTES >> 20} MiB; use fewer {fewer}"
            )


def slots_in_a_block(room: int) -> int:
    """A power of two, so that whole blocks make the 256 slots of the stopping rule."""
    return next((size for size in _BLOCK_SIZES if size <= room), 1)

"""The arrays of a dataset that have a channel axis."""

from mimobench.channels.stages import STAGES
from mimobench.channels.stages.base import Layout

CORE = {
    "H": Layout(("channel", "antenna", "user"), "<c8"),
    "y": Layout(("point", "channel", "vector", "antenna"), "<c8"),
    "symbols": Layout(("channel", "vector", "user"), "u1"),
}
# In a set of slots a channel is a slot, and its vectors are its data elements. An array has the axis of channels,
# and that of points, in the same place in both kinds of set.
SLOT_CORE = {
    "y": Layout(("point", "channel", "symbol", "subcarrier", "antenna"), "<c8"),
    "symbols": CORE["symbols"],
    "messages": Layout(("channel", "user", "bit"), "u1"),
}
SLOT_CHANNELS = {"H": Layout(("channel", "symbol", "subcarrier", "antenna", "user"), "<c8")}
OTHERS_CHANNELS = {"H_interferers": Layout(("channel", "symbol", "subcarrier", "antenna", "other"), "<c8")}
DROP = {"drop": Layout(("channel",), "<i4")}


def axes_of(array: str) -> tuple[str, ...]:
    """Empty for an array that has no channel axis."""
    for arrays in (CORE, SLOT_CORE, OTHERS_CHANNELS, DROP, *(stage.arrays for stage in STAGES)):
        if array in arrays:
            return arrays[array].axes
    return ()


def channel_axis(array: str) -> int:
    axes = axes_of(array)
    return axes.index("channel") if axes else 0

"""The arrays of a dataset that have a channel axis."""

from mimobench.channels.stages import STAGES
from mimobench.channels.stages.base import Layout

CORE = {
    "H": Layout(("channel", "antenna", "user"), "<c8"),
    "y": Layout(("point", "channel", "vector", "antenna"), "<c8"),
    "symbols": Layout(("channel", "vector", "user"), "u1"),
}
DROP = {"drop": Layout(("channel",), "<i4")}


def axes_of(array: str) -> tuple[str, ...]:
    """Empty for an array that has no channel axis."""
    for arrays in (CORE, DROP, *(stage.arrays for stage in STAGES)):
        if array in arrays:
            return arrays[array].axes
    return ()


def channel_axis(array: str) -> int:
    axes = axes_of(array)
    return axes.index("channel") if axes else 0

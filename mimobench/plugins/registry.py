"""The installed detectors: entry points of the group `mimobench.detectors`. Nothing here imports one."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from mimobench.errors import MimobenchError, unknown_name
from mimobench.plugins.spec import Spec

GROUP = "mimobench.detectors"


@cache
def registered() -> dict[str, list[EntryPoint]]:
    """Every entry point by name, the built-in ones first."""
    found: dict[str, list[EntryPoint]] = {}
    for point in sorted(entry_points(group=GROUP), key=lambda point: (package_of(point) != "mimobench", point.name)):
        found.setdefault(point.name, []).append(point)
    return found


def package_of(point: EntryPoint) -> str:
    return point.dist.name if point.dist else "an unknown package"


def entry_point(name: str) -> EntryPoint:
    if name not in registered():
        if Path(name[:255], "pyproject.toml").is_file():
            raise MimobenchError(f"the plug-in in ./{name} is not installed; run `pip install -e ./{name}`")
        raise unknown_name(
            "detector", name, registered(), "`mimobench list` shows them; name a file as my.py:MyDetector."
        )
    points = registered()[name]
    if len(points) > 1:
        owners = " and ".join(f"{package_of(point)} ({point.value})" for point in points)
        raise MimobenchError(f"the detector name '{name}' is taken by both {owners}; uninstall or rename one")
    return points[0]


def require_findable(spec: Spec) -> None:
    if spec.file is None:
        entry_point(spec.name)
    elif not spec.file.is_file():
        raise MimobenchError(f"the detector file {spec.file} does not exist; check the path")

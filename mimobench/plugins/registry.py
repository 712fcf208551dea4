"""The installed detectors: entry points of the group `mimobench.detectors`. Nothing here imports one."""

import importlib
import os
import site
from functools import cache
from importlib.metadata import Distribution, EntryPoint, entry_points
from pathlib import Path

from mimobench.errors import MimobenchError, unknown_name

GROUP = "mimobench.detectors"


@cache
def registered() -> dict[str, list[EntryPoint]]:
    """Every entry point by name, the built-in ones first."""
    found: dict[str, list[EntryPoint]] = {}
    for point in sorted(entry_points(group=GROUP), key=lambda point: (package_of(point) != "mimobench", point.name)):
        found.setdefault(point.name, []).append(point)
    return found


def notice_new_packages() -> None:
    """A plug-in may have been installed since a notebook began. An editable one needs its .pth file read."""
    registered.cache_clear()
    folders = site.getsitepackages()
    if site.ENABLE_USER_SITE:
        folders.append(site.getusersitepackages())
    for folder in folders:
        site.addsitedir(folder)
    importlib.invalidate_caches()


def is_ours(name: str) -> bool:
    points = registered().get(name, [])
    return len(points) == 1 and package_of(points[0]) == "mimobench"


def package_of(point: EntryPoint) -> str:
    return _name_of(point.dist) if point.dist else "an unknown package"


@cache
def _name_of(distribution: Distribution) -> str:
    """Each read of a name parses the package's whole metadata."""
    return distribution.name


def entry_point(name: str) -> EntryPoint:
    if name not in registered():
        notice_new_packages()
    if name not in registered():
        if os.path.isfile(Path(name, "pyproject.toml")):  # noqa: PTH113, which never raises
            raise MimobenchError(f"the plug-in in ./{name} is not installed; run `pip install -e ./{name}`")
        raise unknown_name(
            "detector", name, registered(), "`mimobench list` shows them; name a file as my.py:MyDetector."
        )
    points = registered()[name]
    if len(points) > 1:
        owners = " and ".join(f"{package_of(point)} ({point.value})" for point in points)
        raise MimobenchError(f"the detector name '{name}' is taken by both {owners}; uninstall or rename one")
    return points[0]

"""What is installed, as entry points. Nothing here imports any of it.

Detectors and receivers are in the group `mimobench.detectors`, and channel estimators in `mimobench.estimators`.
"""

import importlib
import os
import site
from functools import cache
from importlib.metadata import Distribution, EntryPoint, entry_points
from pathlib import Path

from mimobench.contract.kinds import Role
from mimobench.errors import MimobenchError, unknown_name

_REMEDIES = {
    Role.DETECTOR: "`mimobench list` shows them; name a file as my.py:MyDetector.",
    Role.ESTIMATOR: "`mimobench list estimators` shows them; name a file as my.py:MyEstimator.",
}


@cache
def registered(role: Role = Role.DETECTOR) -> dict[str, list[EntryPoint]]:
    """Every entry point by name, the built-in ones first."""
    found: dict[str, list[EntryPoint]] = {}
    points = entry_points(group=f"mimobench.{role}s")
    for point in sorted(points, key=lambda point: (package_of(point) != "mimobench", point.name)):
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


def is_ours(name: str, role: Role = Role.DETECTOR) -> bool:
    points = registered(role).get(name, [])
    return len(points) == 1 and package_of(points[0]) == "mimobench"


def package_of(point: EntryPoint) -> str:
    return _name_of(point.dist) if point.dist else "an unknown package"


@cache
def _name_of(distribution: Distribution) -> str:
    """Each read of a name parses the package's whole metadata."""
    return distribution.name


def entry_point(name: str, role: Role = Role.DETECTOR) -> EntryPoint:
    if name not in registered(role):
        notice_new_packages()
    if name not in registered(role):
        if os.path.isfile(Path(name, "pyproject.toml")):  # noqa: PTH113, which never raises
            raise MimobenchError(f"the plug-in in ./{name} is not installed; run `pip install -e ./{name}`")
        if role == Role.DETECTOR and name in registered(Role.ESTIMATOR):
            raise MimobenchError(f"{name} is a channel estimator; name it with --estimator, ahead of a detector")
        raise unknown_name(role, name, registered(role), _REMEDIES[role])
    points = registered(role)[name]
    if len(points) > 1:
        owners = " and ".join(f"{package_of(point)} ({point.value})" for point in points)
        raise MimobenchError(f"the {role} name '{name}' is taken by both {owners}; uninstall or rename one")
    return points[0]

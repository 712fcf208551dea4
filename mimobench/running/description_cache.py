"""Remember what the built-in detectors are, so that finished work is found again without starting torch."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import msgspec

from mimobench.contract.kinds import Kind
from mimobench.errors import MimobenchError
from mimobench.files import home, local_path, write_bytes
from mimobench.running.description import Description
from mimobench.running.tasks import Describe

_PACKAGE = Path(__file__).parents[1]


def _installation() -> list[object]:
    """Changes with any source or weights file of ours, and with PyTorch."""
    files = sorted(path for pattern in ("*.py", "*.safetensors", "*.toml") for path in _PACKAGE.rglob(pattern))
    return [
        _torch(),
        *(
            (str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            for path in files
            for status in [path.stat()]
        ),
    ]


@cache
def _torch() -> str:
    return version("torch")


def cached_description(task: Describe, describe: Callable[[Describe], Description]) -> Description:
    specs = [member.spec for member in task.subject.members if member.spec]
    values = [value for spec in specs for value in spec.parameters.values()]
    names_a_file = any(os.path.exists(local_path(value)) for value in values)  # noqa: PTH110, which never raises
    if not task.subject.built_in or names_a_file or task.device not in (None, "cpu"):
        return describe(task)
    data = [task.recipe and task.recipe.as_dict(), task.scenario and task.scenario.measured_facts]
    key = json.dumps([_installation(), task.subject.name, *map(str, specs), data])
    path = home() / "descriptions" / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=Description)
    description = describe(task)
    # Whether an outside solver runs depends on more than our files.
    if description.facts.kind != Kind.UNPUBLISHABLE:
        with suppress(MimobenchError):
            write_bytes(path, msgspec.json.encode(description))
    return description

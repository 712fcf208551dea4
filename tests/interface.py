"""The public interface as plain data. Run this file to print it, as `fixtures/interface-*.json` were made."""

import dataclasses
import inspect
import json
from importlib.metadata import entry_points

import mimobench
from mimobench.cli import cli


def _arguments(function):
    """[name, kind, whether it is required], in order."""
    entries = inspect.signature(function).parameters.values()
    return [[entry.name, entry.kind.name, entry.default is entry.empty] for entry in entries]


def _members(cls):
    names = [entry.name for entry in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return sorted({*names, *(name for name in dir(cls) if not name.startswith("_"))})


def interface():
    public = {name: getattr(mimobench, name) for name in mimobench.__all__ if name != "__version__"}
    classes = {name: value for name, value in public.items() if isinstance(value, type)}
    points = [point for point in entry_points(group="mimobench.detectors") if point.dist.name == "mimobench"]
    return {
        "arguments": {name: _arguments(value) for name, value in public.items() if name != "MimobenchError"},
        "members": {name: _members(cls) for name, cls in classes.items() if name != "MimobenchError"},
        "flags": {
            name: sorted(flag for option in command.params for flag in option.opts + option.secondary_opts)
            for name, command in cli.commands.items()
        },
        "detectors": {point.name: dataclasses.asdict(mimobench.load_detector(point.name)) for point in points},
        "weights": [row["name"] for row in mimobench.list_weights()],
    }


if __name__ == "__main__":
    print(json.dumps(interface(), sort_keys=True))
